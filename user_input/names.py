"""Names of households and microgrids: which are allowed, and when two are the same."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

LONGEST_NAME = 100
# A spreadsheet may cut a cell at a comma or a semicolon, whatever the file's own delimiter is.
_FORMULA = re.compile(r"(^|[,;])[\s\"]*[=+\-@]")
_UNSEEN = str.maketrans("\xa0\u202f\u3000", "   ", "\xad\u200b\u200c\u200d\u200e\u200f\u2060")


def visible(name: str) -> str:
    """Returns a text without padding and marks of no width, and with plain spaces throughout."""
    return (name if name.isascii() else name.translate(_UNSEEN)).strip()


def printable(text: object) -> str:
    """Returns a file's text on one line, and without the codes that would steer a terminal."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())


def checked_name(name: str) -> str:
    name = visible(name)
    if not 0 < len(name) <= LONGEST_NAME or not name.isprintable():
        raise ValueError(f"the name {name!r} must have 1 to {LONGEST_NAME} printable characters")
    if _FORMULA.search(name):
        raise ValueError(
            f"a spreadsheet would take the name {name!r} for a formula; "
            "choose one that does not start with =, +, - or @"
        )
    return name


def as_text(text: str) -> str:
    """Returns a text that no spreadsheet takes for a formula, wherever it cuts the cell."""
    return _FORMULA.sub(lambda found: f"{found[1]}'{found[0][len(found[1]) :]}", text)


def name_key(name: str) -> str:
    """Returns an id as a spreadsheet may leave it: no letter case, padding or leading zeros."""
    name = visible(name).casefold()
    number = re.fullmatch(r"0*([0-9]+)(\.0+)?", name)
    return number[1] if number else name


def natural_order(name: str) -> list[tuple[int, str]]:
    """Returns a sort key under which home2 comes before home10."""
    return [(len(part), part) if part.isdigit() else (0, part) for part in _parts(name)]


def _parts(name: str) -> list[str]:
    return [part.lstrip("0") or part[:1] for part in re.split(r"([0-9]+)", name.casefold())]


def slugs(names: Iterable[str]) -> list[str]:
    """Returns a distinct word for each name, safe as a file name, a host name and in a command."""
    taken: dict[str, None] = {}
    for name in names:
        stem = re.sub(r"[^a-z0-9]+", "-", name.lower())[:24].strip("-") or "x"
        slug = stem
        count = 1
        while slug in taken:
            count += 1
            slug = f"{stem}-{count}"
        taken[slug] = None
    return list(taken)


def some(names: Sequence[str], shown: int = 6) -> str:
    """Returns a list for a message, cut short if it is long."""
    more = f" and {len(names) - shown} more" if len(names) > shown else ""
    return ", ".join(names[:shown]) + more


def suggestion(word: str, choices: Sequence[str]) -> str:
    close = get_close_matches(word, choices, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {some(choices, 14)}"
