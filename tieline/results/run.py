"""A results folder, read as data frames."""

import json
from copy import copy
from dataclasses import replace
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import Any, Self

import pandas as pd

from grid_operator.records.journal import STATE
from grid_operator.records.table_files import ESTIMATE
from grid_operator.records.tables import FORMAT
from gridmodel.aims import Bills, Flatness, Measure
from gridmodel.settings import Control
from node_io.files import replace_file
from tieline.inputs.loading import AnyPath
from tieline.modes import Mode, mode_named
from tieline.results.bills import bills_table
from tieline.results.folders import PRIVATE_ROWS
from user_input.errors import InputError

_TEXT = ("time", "microgrid", "household", "source", "target", "name")


class Results:
    """Opens the folder of one run. Each table is read when it is first used."""

    def __init__(self, folder: AnyPath) -> None:
        self.folder = Path(folder)
        path = self.folder / "summary.json"
        try:
            self.summary: dict[str, Any] = json.loads(path.read_bytes())
            found = self.summary["format"]
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Name a run's folder.") from None
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{path} is not the summary of a run, or is damaged.") from None
        if found != FORMAT:
            raise InputError(
                f"{path} has results format {found}, and this release reads {FORMAT}. "
                "Upgrade Tieline."
            )

    @classmethod
    def of_summary(cls, summary: dict[str, Any]) -> Self:
        """Returns a run of which only the summary was kept. It has no folder and no tables."""
        run = cls.__new__(cls)
        run.summary = summary
        return run

    def __repr__(self) -> str:
        figure = f"{self.measure.name} {self.score:.2f}"
        return f"<Results of {self.mode}: {figure} in {self.summary['steps']} steps>"

    @property
    def mode(self) -> str:
        return str(self.summary["mode"])

    @property
    def traits(self) -> Mode:
        """The mode's row in the table of modes. A method has that of the mode it builds on."""
        if not self.is_own:
            return mode_named(self.mode)
        return replace(mode_named(self.summary["method"]["mode"]), name=self.mode, baseline=0)

    @property
    def is_own(self) -> bool:
        """Whether it is a run of a user's `Method`."""
        return "method" in self.summary

    @cached_property
    def colour(self) -> str:
        """The run's colour in charts. A report gives each method one of its own."""
        return self.traits.colour

    def coloured(self, colour: str) -> Self:
        """Returns the same run with another `colour`."""
        run = copy(self)
        run.colour = colour
        return run

    @property
    def cost(self) -> float:
        """The closed-loop cost, in kW²."""
        return float(self.summary["closed_loop_cost"])

    @property
    def measure(self) -> Measure:
        """What the run is scored by. Earlier releases knew only flatness, and do not name it."""
        described = self.summary.get("measure")
        return Measure(**described) if described else Flatness.measure

    @property
    def is_scored_by_bills(self) -> bool:
        """Whether it is set against today's rules, and not against a reference with no control."""
        return self.measure == Bills.measure

    @property
    def score(self) -> float:
        """The run's figure by its `measure`. Less is better."""
        return float(self.summary[self.measure.key])

    @property
    def idle_score(self) -> float:
        """The same figure for no control, or under bills for today's rules."""
        return float(self.summary[self.measure.idle_key])

    @property
    def gain(self) -> float:
        """The amount by which the score is below `idle_score`.

        Under bills that is the `saving`.
        """
        return self.saving if self.is_scored_by_bills else self.idle_score - self.score

    @property
    def saving(self) -> float:
        """Today's bills less these, plus what is left in store, less what cars went without."""
        summary = self.summary
        return float(summary["today_bill"] - summary["bill"] + self.extra_worth - self.unmet_worth)

    @property
    def extra_worth(self) -> float:
        """What the energy is worth that the homes hold at the end, beyond what they would today."""
        return self._worth("extra")

    @property
    def unmet_worth(self) -> float:
        """What the energy is worth that cars went without, and would have got today."""
        return self._worth("unmet")

    @property
    def knew_future(self) -> bool:
        return self.control.knows_future

    @cached_property
    def control(self) -> Control:
        return Control.model_validate(self.summary["settings"]["control"])

    @property
    def has_limits(self) -> bool:
        return bool(self.summary.get("limits"))

    @property
    def keeps_accounts(self) -> bool:
        """Whether the run has tariffs, cars, heat pumps or passive homes."""
        return bool(self.summary["settings"].get("keeps_accounts"))

    @property
    def usual_price(self) -> float:
        """About what a kWh costs, or 0 without tariffs."""
        return float(self.summary["settings"].get("usual_price", 0.0))

    @property
    def estimated_steps(self) -> int:
        """The number of steps whose figures include an estimate for homes that were not heard."""
        return int(self.summary.get("estimated_steps", 0))

    @property
    def booked_steps(self) -> int:
        """The number of steps whose demand is what homes with leases had booked."""
        return int(self.summary.get("booked_steps", 0))

    @property
    def kept_share(self) -> float | None:
        """The part of a perfect forecast's gain that this run kept, if that was measured."""
        idle = self.summary["no_control_cost"]
        best = self.summary.get("perfect_forecast_cost")
        return None if best is None or best >= idle else float((idle - self.cost) / (idle - best))

    @cached_property
    def steps(self) -> pd.DataFrame:
        return self._table("steps")

    @cached_property
    def households(self) -> pd.DataFrame:
        """The table of each home in each step.

        While a run goes on, and in a deployment, it is put together from the homes' files.
        """
        paths = self._homes_files() or [self.folder / "households.csv"]
        return pd.concat(map(_read, paths)).sort_values("step", kind="stable", ignore_index=True)

    @property
    def has_homes_rows(self) -> bool:
        """Whether any home's rows are here. Those of a deployment may be on other machines."""
        return bool(self._homes_files()) and not self.households.empty

    @property
    def has_all_homes_rows(self) -> bool:
        """Whether every home that takes part has a row for every step."""
        summary = self.summary
        active = summary["households"] - summary.get("passive_households", 0)
        return self.has_homes_rows and len(self.households) >= active * summary["steps"]

    @cached_property
    def bills(self) -> pd.DataFrame:
        """The table of each home's bill, in a run that keeps accounts."""
        self._require_accounts()
        hours = self.summary["settings"]["time"]["step_minutes"] / 60
        return bills_table(self.households, hours, self.summary.get("today_unmet_kwh", 0.0))

    @cached_property
    def accounts(self) -> pd.DataFrame:
        """The table of each microgrid's money in each step, in a run that keeps accounts."""
        self._require_accounts()
        return self._table("accounts")

    @cached_property
    def bookings(self) -> pd.DataFrame:
        """The table of each microgrid's bookings and leases in each step, in a run with leases."""
        return self._table("bookings")

    @cached_property
    def microgrids(self) -> pd.DataFrame:
        return self._table("microgrids")

    @cached_property
    def whole_microgrids(self) -> pd.DataFrame:
        """The table `microgrids`, with the estimate for silent homes added to each power.

        Here `net_kw` is all the demand with no control, that of cars and heat pumps too. A run that
        keeps accounts also has `today_kw`.
        """
        table = self.microgrids
        powers = ["net_kw", "demand_kw", "exchanged_kw"]
        if self.keeps_accounts:
            accounts = self.accounts[["step", "microgrid", "no_control_kw", "today_kw"]]
            table = table.drop(columns="net_kw").merge(accounts)
            table = table.rename(columns={"no_control_kw": "net_kw"})
            powers.append("today_kw")
        return table.assign(**{name: table[name] + table.get(ESTIMATE, 0.0) for name in powers})

    def reference_of(self, microgrid: str) -> pd.DataFrame:
        """Returns the rows that have a microgrid's `reference_kw` in each step, for one home."""
        if not (self.folder / "references.csv").exists():
            return self.steps
        return self._table("references").query("microgrid == @microgrid")

    @cached_property
    def exchange(self) -> pd.DataFrame:
        return self._table("exchange")

    @cached_property
    def iterations(self) -> pd.DataFrame:
        return self._table("iterations")

    @cached_property
    def traffic(self) -> pd.DataFrame:
        return self._table("traffic")

    @cached_property
    def powerflow(self) -> pd.DataFrame:
        """The worst values of each step's AC power flow, in a run with a network."""
        return self._table("powerflow")

    @cached_property
    def buses(self) -> pd.DataFrame:
        """The table of the network's low-voltage buses, with their extreme voltages."""
        return self._table("buses")

    @cached_property
    def cables(self) -> pd.DataFrame:
        """The table of the network's lines, with their highest loadings."""
        return self._table("cables")

    def _worth(self, name: str) -> float:
        """Returns the worth of some energy. A summary that has none counts the usual price."""
        summary = self.summary
        return float(summary.get(f"{name}_worth", self.usual_price * summary[f"{name}_kwh"]))

    def _homes_files(self) -> list[Path]:
        if (merged := self.folder / "households.csv").exists():
            return [merged]
        own = [*self.folder.glob(f"{STATE}/household*.csv"), *self.folder.glob("households/*.csv")]
        return sorted(own or self.folder.resolve().parent.glob(f"{PRIVATE_ROWS}/*/*.csv"))

    def _require_accounts(self) -> None:
        if not self.keeps_accounts:
            raise InputError(f"{self.folder} is a run without tariffs, cars or heat pumps.")

    def _table(self, name: str) -> pd.DataFrame:
        return _read(self.folder / f"{name}.csv")


def amend_summary(run: Results, **figures: object) -> None:
    """Adds to a closed run's summary, here and on the disk."""
    run.summary |= figures
    text = json.dumps(run.summary, indent=2, ensure_ascii=False)
    replace_file(run.folder / "summary.json", text + "\n")


def _read(path: Path) -> pd.DataFrame:
    """Reads a table, without a last line that is still being written."""
    try:
        content = path.read_bytes()
        whole = BytesIO(content[: content.rfind(b"\n") + 1])
        text = dict.fromkeys(_TEXT, str)
        columns = content.partition(b"\n")[0].decode().split(",")
        empty = {name: [""] for name in columns if name not in _TEXT}
        return pd.read_csv(whole, dtype=text, keep_default_na=False, na_values=empty)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
