"""Hands the rows of a table to pandas. A large table goes in pieces, on several threads."""

import io
import os
import warnings
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

PIECE_BYTES = 16 * 1024**2


@dataclass(frozen=True)
class Parser:
    delimiter: str
    decimal: str
    width: int
    text_columns: Collection[int]

    def parse(self, content: bytes, start: int) -> pd.DataFrame:
        """Returns the rows from byte `start` on, empty ones too. All is numbered from 0."""
        cuts = [start]
        while cut := content.find(b"\n", cuts[-1] + PIECE_BYTES, -1) + 1:
            cuts.append(cut)
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return self._joined(content, cuts)

    def _joined(self, content: bytes, cuts: list[int]) -> pd.DataFrame:
        # A cut within quotes is an error too. The whole is then read, and names a real one's line.
        with suppress(pd.errors.ParserError), ThreadPoolExecutor(os.cpu_count()) as threads:
            pieces = pairwise([*cuts, len(content)])
            frames = threads.map(lambda ends: self._piece(content, *ends), pieces)
            return pd.concat(frames, ignore_index=True)
        return self._piece(content, cuts[0], len(content)).reset_index(drop=True)

    def _piece(self, content: bytes, start: int, end: int) -> pd.DataFrame:
        full_row = (self.delimiter * (self.width - 1) + "\n").encode()  # It sets the width.
        return pd.read_csv(
            io.BytesIO(full_row + memoryview(content)[start:end]),
            sep=self.delimiter,
            header=None,
            dtype=dict.fromkeys(self.text_columns, object),
            decimal=self.decimal,
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=content.find(b" ", start, end) >= 0,  # It slows pandas down.
        ).iloc[1:]
