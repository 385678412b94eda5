"""How far a run has come, as its journal tells it."""

from dataclasses import dataclass

from grid_operator.records.journal import Checkpoint, Decision, Entry, Joined, Measurement, Skipped


@dataclass
class RunState:
    """The first `step` that is not booked, and the last `decision`.

    On the wall clock, `origin` is the Unix time of step 0.
    """

    step: int = 0
    origin: float = 0.0
    decision: Decision | None = None
    totals: list[list[float]] | None = None  # Those of the last `Measurement`.

    @property
    def next_step(self) -> int:
        """The first step that is not decided."""
        return self.decision.step + 1 if self.decision else self.step

    def enter(self, entry: Entry) -> None:
        match entry:
            case Joined():
                self.origin = entry.origin or 0.0
            case Decision():
                self.decision = entry
            case Measurement() if self.decision:
                self.step = entry.step + 1
                self.totals = entry.totals
            case Skipped():
                self.step = entry.step
                self.decision = None
            case Checkpoint():
                self.step = entry.step
                self.origin = entry.books["origin"]
