"""Members of which the central entity learns only sums. Each is a group of homes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from central_entity.mask_group import MaskGroup
from central_entity.members import Members, Offers, Requests
from gridmodel.arrays import Floats
from gridmodel.assets.sums import layered, row_width, swings
from gridmodel.settings import Settings
from protocol.hub import Hub
from protocol.masks.numbers import STORE, MaskedFields
from protocol.masks.pairwise import unmasked_sum
from protocol.messages import MaskCover, Masked, Offer
from surrogates.virtual_fleet import of_stores

_LAYERS = 2


class MaskedMembers(Members):
    """Asks homes under masks. A group that lacks a reply is out for the rest of the step.

    Its masks are never recovered. They cancel only if all members were asked the same, so a group
    changes its members only after a step in which it idles.
    """

    def __init__(self, hub: Hub, settings: Settings, groups: Sequence[Sequence[str]]) -> None:
        super().__init__(hub, settings)
        self._groups = [MaskGroup(names) for names in groups]
        self.sizes = {group: len(group.names) for group in self._groups}
        self._serial = 0
        self._noted_step = -1
        self._active: list[MaskGroup] = []
        self._stores: dict[MaskGroup, Floats] = {}
        self._of_an_opening = MaskedFields(settings, is_opening=True)
        self._of_a_round = MaskedFields(settings, is_opening=False)

    def names_of(self, member: MaskGroup) -> Sequence[str]:
        return member.members

    @property
    def active(self) -> Sequence[MaskGroup]:
        return self._active

    async def open(self, requests: Requests, step: int, wait: float) -> Offers:
        self._serial += 1
        hellos = self._hub.roster.hellos
        is_new_step = step > self._noted_step
        bound = self._active if is_new_step else self._opening
        salts = {
            group: group.salts(hellos) if group in bound else group.choose(hellos)
            for group in self._groups
        }
        turn = step, 0, self._serial
        replies = await self._hub.ask(self._covered(requests, salts), Masked, turn, wait)
        sums = self._summed(self._groups, replies, self._of_an_opening)
        self._stores = {group: fields.pop(STORE, np.zeros(0)) for group, fields in sums.items()}
        for group in self._groups:
            group.known_salts = salts[group] if group in sums else b""
            if is_new_step:
                group.note(replies)
        self._noted_step = step
        self.unread = len(replies) - sum(map(self.size_of, sums))
        self._keep([group for group in sums if group.fit(hellos) == group.members])
        for group in set(sums) - set(self._active):  # It is to idle, and so has no ladder.
            sums[group]["rungs"] = None
        self._opening = {group: Offer(step, **fields) for group, fields in sums.items()}
        return self._opening

    async def ask(self, requests: Requests, step: int, round_: int) -> Offers:
        replies = await self._hub.ask(requests, Masked, (step, round_, self._serial))
        sums = self._summed(self._active, replies, self._of_a_round)
        self._keep(list(sums))
        return {group: Offer(step, round_, **fields) for group, fields in sums.items()}

    def envelopes(self) -> tuple[Iterable[Floats], Floats]:
        """Describes the batteries, with each home taken to hold the mean charge of its group."""
        stored = {
            name: total.stored_kwh / len(group.members)
            for group, total in self._opening.items()
            for name in group.members
        }
        stores = of_stores(self.store_rows(), self._time.horizon)
        return stores, np.array([stored.get(name, 0.0) for name in self.names])

    def store_rows(self) -> Floats:
        """Returns a few rows for each group whose batteries take part in this step."""
        time = self._time
        width = row_width(time.horizon, self._settings.connection_limits)
        rows = np.reshape([self._stores[group] for group in self._active], (-1, width))
        return layered(rows, _LAYERS, time.horizon, time.hours)

    def _covered(self, requests: Requests, salts: Mapping[MaskGroup, bytes]) -> Requests:
        """Adds a cover to each request.

        A home that is left out gets no salts that it could use, and answers with no words.
        """
        covered = []
        for order, names in requests:
            asked = set(names)
            for group, own in salts.items():
                cover = MaskCover(self._serial, b"" if own == group.known_salts else own)
                for part, given in (
                    (group.members, cover),
                    (set(group.names) - set(group.members), MaskCover(self._serial, own)),
                ):
                    if chosen := [name for name in part if name in asked]:
                        covered.append((order._replace(cover=given), sorted(chosen)))
        return covered

    def _summed(
        self, groups: list[MaskGroup], replies: Mapping[str, Masked], layout: MaskedFields
    ) -> dict[MaskGroup, dict[str, Any]]:
        sums = {}
        for group in groups:
            words = [replies[name].words if name in replies else b"" for name in group.members]
            total = unmasked_sum(words, layout.width, self._settings.masked_range)
            if total is not None:
                sums[group] = layout.fields(total)
        return sums

    def _reject(self, member: MaskGroup, cause: str) -> None:
        """Blames nobody, since a sum does not show which home has spoilt it."""

    def _keep(self, members: list[MaskGroup]) -> None:
        self._active = members
        self.planning = [name for group in members for name in group.members]
        self.swings = np.array([swings(self._stores[group]) for group in members])
