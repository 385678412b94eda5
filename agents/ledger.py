"""A household's record of what it did, from which it goes on after a restart."""

import csv
import os
import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gridmodel.arrays import Floats
from gridmodel.errors import InputError
from gridmodel.files import LineFile, csv_text, write_failure
from gridmodel.home import Home
from gridmodel.settings import Settings

HEADER = "step,time,microgrid,household,net_kw,charge_kw,discharge_kw,soc_kwh,demand_kw"
_FORMAT = b"tieline1"
_TURN = struct.Struct("<qq")


class LedgerFiles:
    """The files of the households in one process: their rows, and beside them their last plans.

    The rows are CSV, one for each step that is over. The plans let a household that was killed
    between planning and applying still apply what the grid decided.
    """

    def __init__(self, path: Path, homes: Sequence[Home], settings: Settings) -> None:
        self.rows, self._plans_path = LineFile(path), path.with_suffix(".plan")
        self._stamp = _FORMAT + settings.fingerprint.encode()
        self._slot_size = _TURN.size + 8 * settings.time.horizon
        try:
            self._plans = os.open(self._plans_path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            self.rows.close()
            raise write_failure(self._plans_path, error) from error
        try:
            self.ledgers = [Ledger(self, slot, home, settings) for slot, home in enumerate(homes)]
            self._recover()
        except BaseException:
            self.close()
            raise

    def write_plan(self, slot: int, content: bytes) -> None:
        self._write(content, len(self._stamp) + slot * self._slot_size)

    def read_plan(self, slot: int) -> bytes:
        offset = len(self._stamp) + slot * self._slot_size
        return os.pread(self._plans, self._slot_size, offset).ljust(self._slot_size, b"\0")

    def close(self) -> None:
        self.rows.close()
        os.close(self._plans)

    def _write(self, content: bytes, offset: int) -> None:
        try:
            os.pwrite(self._plans, content, offset)
        except OSError as error:
            raise write_failure(self._plans_path, error) from error

    def _recover(self) -> None:
        lines = self.rows.lines()
        if not lines:
            os.ftruncate(self._plans, 0)
            self._write(self._stamp, 0)
            self.rows.append(HEADER + "\n")
            return
        foreign = InputError(
            f"{self.rows.path} belongs to another run, or is damaged. Choose another --out."
        )
        if os.pread(self._plans, len(self._stamp), 0) != self._stamp:
            raise foreign
        ledgers = {ledger.home.name: ledger for ledger in self.ledgers}
        try:
            for row in csv.reader(lines[1:]):
                ledgers[row[3]].note(float(row[5]), float(row[6]))
        except (KeyError, IndexError, ValueError):
            raise foreign from None


class Ledger:
    """One household's state at the start of `step`. Each step is applied once, then it is over."""

    def __init__(self, files: LedgerFiles, slot: int, home: Home, settings: Settings) -> None:
        self.home, self.step, self.soc_kwh = home, 0, home.battery.initial_soc_kwh
        self.last_net_kw = self.last_battery_kw = 0.0
        self._files, self._slot, self._settings = files, slot, settings
        self._names = csv_text([(home.microgrid, home.name)]).rstrip("\n")

    def apply(self, charge_kw: float, discharge_kw: float) -> None:
        net = self.home.reading(self.step)
        demand = net + self.home.battery.power(charge_kw, discharge_kw)
        self._files.rows.append(
            f"{self.step},{self._settings.label(self.step)},{self._names},"
            f"{net},{charge_kw},{discharge_kw},{self.soc_kwh},{demand}\n"
        )
        self.note(charge_kw, discharge_kw)

    def idle_until(self, step: int) -> None:
        while self.step < step:
            self.apply(0.0, 0.0)

    def note(self, charge_kw: float, discharge_kw: float) -> None:
        battery, hours = self.home.battery, self._settings.time.hours
        self.last_net_kw = self.home.reading(self.step)
        self.last_battery_kw = battery.power(charge_kw, discharge_kw)
        self.soc_kwh = battery.next_soc(self.soc_kwh, charge_kw, discharge_kw, hours)
        self.step += 1

    def save_plan(self, round_: int, plan: Floats) -> None:
        self._files.write_plan(self._slot, _TURN.pack(self.step, round_) + plan.tobytes())

    def saved_plan(self) -> tuple[int, Floats]:
        """The round and the plan last saved in this step. Round 0 if there is none."""
        content = self._files.read_plan(self._slot)
        step, round_ = _TURN.unpack_from(content)
        plan = np.frombuffer(content, offset=_TURN.size)
        return (round_, plan) if step == self.step else (0, np.zeros_like(plan))
