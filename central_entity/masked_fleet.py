"""A fleet of which the central entity learns only each group's sums."""

from collections.abc import Mapping, Sequence

import numpy as np

from central_entity.fleet import Fleet, Sums
from central_entity.mask_group import MaskGroup
from central_entity.offers import ByMember
from central_entity.passive import Unheard
from central_entity.silent import SilentHomes
from gridmodel.arrays import Floats
from gridmodel.assets.sums import layered, row_width, swings
from gridmodel.forecast.estimator import doubt_of_a_stranger
from gridmodel.ladder import RUNGS
from gridmodel.settings import Settings
from protocol.hub import Hub
from protocol.masks.pairwise import unmasked_sum
from protocol.masks.report import MaskedReport, report_width
from protocol.messages import CoveredTurn, HomeTurn, MaskCover, Masked, Signal, Signals
from surrogates.interface import Situation
from surrogates.virtual_fleet import of_stores

_LAYERS = 2


class MaskedFleet(Fleet):
    """Asks homes under masks. A group that lacks a reply is out for the rest of the step.

    Its masks are never recovered. They cancel only if all members were asked the same, so a group
    changes its members only after a step in which it idles.
    """

    def __init__(
        self,
        hub: Hub,
        settings: Settings,
        groups: Sequence[Sequence[str]],
        passive: Unheard | None = None,
    ) -> None:
        super().__init__(hub, settings, passive)
        self._groups = [MaskGroup(names) for names in groups]
        self._serial = 0
        self._noted_step = -1
        self._totals: dict[MaskGroup, MaskedReport] = {}
        self._active: list[MaskGroup] = []
        self._sizes = np.array([len(names) for names in groups], dtype=float)
        self._silent = SilentHomes(self._groups, self._sizes, settings)

    def situation(self) -> Situation:
        """Describes the fleet, with each home taken to hold the mean charge of its group."""
        stored = {
            name: total.stored_kwh / len(group.members)
            for group, total in self._totals.items()
            for name in group.members
        }
        time = self._time
        names = self._hub.roster.names
        stores = of_stores(self.store_rows(), time.horizon)
        return self._situation_of(stores, np.array([stored.get(name, 0.0) for name in names]))

    def store_rows(self) -> Floats:
        """Returns a few rows for each group whose batteries take part in this step."""
        time = self._time
        width = row_width(time.horizon, self.settings.connection_limits)
        rows = np.reshape([self._totals[group].store_row for group in self._active], (-1, width))
        return layered(rows, _LAYERS, time.horizon, time.hours)

    async def _gather_reports(
        self, requests: list[tuple[HomeTurn, list[str]]], wait: float
    ) -> None:
        self._serial += 1
        hellos = self._hub.roster.hellos
        is_new_step = self.step > self._noted_step
        bound = self._active if is_new_step else self._totals
        salts = {
            group: group.salts(hellos) if group in bound else group.choose(hellos)
            for group in self._groups
        }
        turn = self.step, 0, self._serial
        replies = await self._hub.ask(self._covered(requests, salts), Masked, turn, wait)
        sums = self._summed(self._groups, replies, report_width(self.settings))
        self._totals = {group: MaskedReport.of(sums[group], self.settings) for group in sums}
        for group in self._groups:
            group.known_salts = salts[group] if group in self._totals else b""
            if is_new_step:
                group.note(replies)
        self._noted_step = self.step
        self._activate([group for group in self._totals if group.fit(hellos) == group.members])

        count = sum(len(group.members) for group in self._totals)
        nothing = np.zeros(report_width(self.settings))
        total = MaskedReport.of(sum(sums.values(), nothing), self.settings)
        self.sums = Sums(
            households=count,
            net_kw=total.net_kw,
            battery_kw=total.battery_kw,
            stored_kwh=total.stored_kwh,
            faults=total.faults,
            surprise=total.surprise,
            unread=len(replies) - count,
            books=self._summed_books([total.books]),
        )
        self.offers.open(
            {
                group: (each.forecast, each.rungs if group in self._active else None)
                for group, each in self._totals.items()
            }
        )
        self.forecast_kw = total.forecast / max(count, 1)
        self._estimate_from_groups()

    def _estimate_from_groups(self) -> None:
        """Takes each silent home for the mean of its group, as it is or else as it used to be."""
        heard = np.array([len(group.members) * (group in self._totals) for group in self._groups])
        totals = self._totals.items()
        loads = self._silent.loads(
            self.step,
            heard > 0,
            [total.net_kw / len(group.members) for group, total in totals],
            [total.forecast / len(group.members) for group, total in totals],
        )
        # The homes of a silent group all miss by the same amount, so their errors add up in full.
        doubt_kw = np.where(
            heard[:, None] > 0,
            doubt_of_a_stranger(loads.ahead_kw),
            loads.doubt_kw * np.sqrt(self._sizes)[:, None],
        )
        self._estimate_silent(loads._replace(doubt_kw=doubt_kw), self._sizes - heard)

    async def _gather_plans(self, signal: Signal) -> Floats:
        turn = (*signal[:2], self._serial)
        horizon = self._time.horizon
        replies = await self._hub.ask([(signal, self._planning)], Masked, turn)
        plans = self._summed(self._active, replies, horizon)
        kept = [
            group
            for group, swing in zip(self._active, self._swings, strict=True)
            if group in plans and abs(plans[group]).max() <= 1.01 * swing + 1e-3
        ]
        if len(kept) < len(self._active):
            self._activate(kept)
        return sum((plans[group] for group in kept), np.zeros(horizon))

    async def _gather_offers(self, signal: Signal | Signals) -> ByMember:
        horizon = self._time.horizon
        turn = (*signal[:2], self._serial)
        replies = await self._hub.ask([(signal, self._planning)], Masked, turn)
        offers = self._summed(self._active, replies, horizon + 1 + RUNGS)
        self._activate(list(offers))
        return {group: (total[:horizon], total[horizon:]) for group, total in offers.items()}

    def _covered(
        self, requests: list[tuple[HomeTurn, list[str]]], salts: Mapping[MaskGroup, bytes]
    ) -> list[tuple[CoveredTurn, list[str]]]:
        """Adds a cover to each request.

        A home that is left out gets no salts that it could use, and answers with no words.
        """
        covered = []
        for turn, names in requests:
            assert isinstance(turn, CoveredTurn)
            asked = set(names)
            for group, own in salts.items():
                cover = MaskCover(self._serial, b"" if own == group.known_salts else own)
                for part, given in (
                    (group.members, cover),
                    (set(group.names) - set(group.members), MaskCover(self._serial, own)),
                ):
                    if chosen := [name for name in part if name in asked]:
                        covered.append((turn._replace(cover=given), sorted(chosen)))
        return covered

    def _summed(
        self, groups: list[MaskGroup], replies: Mapping[str, Masked], count: int
    ) -> dict[MaskGroup, Floats]:
        totals = {}
        for group in groups:
            words = [replies[name].words if name in replies else b"" for name in group.members]
            if (total := unmasked_sum(words, count, self.settings.masked_range)) is not None:
                totals[group] = total
        return totals

    def _activate(self, groups: list[MaskGroup]) -> None:
        self._active = groups
        self._planning = [name for group in groups for name in group.members]
        self._swings = np.array([swings(self._totals[group].store_row) for group in groups])
