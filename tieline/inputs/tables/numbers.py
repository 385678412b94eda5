"""Numbers as people write them: either decimal mark, grouped thousands, and words for no value."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress

_BLANKS = {"", "-", "--", "–", "—", "?"}
_WORDS = {"na", "n/a", "#n/a", "nan", "null", "none", "unavailable", "unknown"}
_NO_TIME = {"0001-01-01t00:00:00z", "0001-01-01 00:00:00"}  # As programs write a time not yet set.
MISSING = _BLANKS | _WORDS | _NO_TIME
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is about one, or about a thousand.
_MARKED = re.compile(r"[+-]?(\d*|\d{1,3}([.,]\d{3})+)(?P<mark>[.,])\d+(e[+-]?\d+)?%?")
_NOISE = str.maketrans({"−": "-", "'": "", "’": "", " ": "", "\xa0": "", "\u202f": "", "\t": ""})
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # From East Asian keyboards.


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """Returns the decimal mark that the cells prove or make very likely, and else None."""
    votes = {".": 0, ",": 0}
    doubtful = set()
    hundreds = False
    for cell in set(map(_cleaned, cells)):
        if _DOUBTFUL.fullmatch(cell):
            doubtful.add(cell[-4])
        elif (match := _MARKED.fullmatch(cell)) and cell.count(match["mark"]) == 1:
            votes[match["mark"]] += 1
        hundreds |= len(cell) == 3 and cell.isdigit()
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    # With whole numbers like 987 beside it, 1.234 in a semicolon file may well be thousands.
    if delimiter == ";" and len(doubtful) == 1 and not hundreds:
        return doubtful.pop()
    return "." if doubtful == {"."} and delimiter != ";" else None


def to_number(cell: str, mark: str | None) -> float:
    """Reads a cell, as NaN if it says that it has no value. Else a ValueError says why not."""
    text = _cleaned(cell)
    if text in MISSING:
        return math.nan
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):
        text = f"-{negative[1] or negative[2]}"
    scale, text = (100, text[:-1]) if text.endswith("%") else (1, text)
    if mark is None and _DOUBTFUL.fullmatch(text):
        raise ValueError(
            "may have a decimal mark or a thousands mark. Set `decimal` (--decimal) to '.' or ','."
        )
    group = "." if mark == "," else ","
    if re.match(rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(?![\d\{group}])", text):
        text = text.replace(group, "")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or math.isinf(value := float(text)):
        raise ValueError("is not a number. Mend or empty it.")
    return value / scale


def _cleaned(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_FULL_WIDTH)).translate(_NOISE).lower()


def is_number(cell: str) -> bool:
    for mark in ".,":
        with suppress(ValueError):
            return not math.isnan(to_number(cell, mark))
    return False
