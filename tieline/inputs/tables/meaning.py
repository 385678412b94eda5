"""What a header or a row's label says that its numbers are, by the words in vocabulary.toml."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path

from tieline.inputs.tables.channel import stated_unit

INWARD = ("import", "load")
OUTWARD = ("export", "generation")
_KINDS = ("other", "inner", *OUTWARD, *INWARD, "net")  # Of two in one label, the first counts.
_PARTS = ("tariff", "phase", "extra")
_NAMING = frozenset(("home", "number", "remark"))  # Their words may be part of a home's name.
_WORD_BREAK = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_BRACKETS = re.compile(r"[(\[][^)\]]*[)\]]")


@dataclass(frozen=True)
class Meaning:
    """What the label of a column or row says about its values.

    `kind` is one of `_KINDS`, or "plain" if no word gives one.

    `part` names a tariff or a phase, as `split` says. `rest` is what the vocabulary does not know:
    a home's name, or a word that it lacks.
    """

    tags: frozenset[str]
    kind: str
    split: str
    part: str
    rest: str

    @property
    def is_flow(self) -> bool:
        return self.kind in INWARD + OUTWARD

    def is_only(self, *tags: str, beside: Sequence[str] = ()) -> bool:
        """Whether it has one of the `tags`, and no word that is not among them or `beside`."""
        return bool(self.tags & {*tags}) and self.tags <= {*tags, *beside, "filler"}

    def under(self, row: "Meaning") -> "Meaning":
        """Returns a column's meaning in the rows with this label, which takes precedence."""
        is_vague = row.kind == "plain" or (row.kind == "load" and self.is_flow)
        kind = self.kind if is_vague or self.kind == "other" else row.kind
        part = f"{self.part} {row.part}".strip()
        rest = f"{self.rest} {row.rest}".strip()
        return Meaning(self.tags | row.tags, kind, row.split or self.split, part, rest)


@lru_cache(maxsize=4096)
def meaning(label: str) -> Meaning:
    text = _folded(label)
    found = dict[str, list[re.Match[str]]]()
    for tag, pattern in _patterns().items():
        if matches := list(pattern.finditer(text)):
            found[tag] = matches
            text = pattern.sub(lambda match: "\0" * len(match[0]), text)
    spaced = _WORD_BREAK.sub(" ", label)
    if unit := stated_unit(spaced):
        text = re.sub(r"\bw\b", "\0", text) if unit == "W" else text
    tags = {*found, *["unknown"] * bool(re.search(r"[^\W_]", text))}
    if not (tags & {*_KINDS, *_PARTS, "filler"} or unit or re.search(r"\bw$", text)):
        tags = {"unknown" if tag in ("time_of_use", "extreme") else tag for tag in tags}
    tags |= {"tariff"} if "time_of_use" in tags else set()
    split = next((tag for tag in _PARTS if tag in tags), "")
    rest = list(spaced)
    words = [m[0] for tag in (*_PARTS, "time_of_use") for m in found.get(tag, ())]
    named = _NAMING | ({"serial"} if "unknown" in tags else set())
    for tag in tags.intersection(found) - named:
        for match in found[tag]:
            rest[match.start() : match.end()] = " " * len(match[0])
    left = "".join(rest)
    if split:  # What stands in brackets, or is a mere number or letter, tells the parts apart.
        words += re.findall(r"\b(?:\d|[abcrst])\b", left := left.lower())
        left = re.sub(r"\b(\d|[abcrst])\b", "", _BRACKETS.sub("", left))
    left = re.sub(r"(?i)(?<![a-z0-9])w(?![a-z0-9])|[(\[]\W*[)\]]", "", left) if unit else left
    left = " ".join(left.split()).strip(" _-./:,()[]") if "unknown" in tags else ""
    part = " ".join(words) if split else ""
    if tariff := re.search(r"\b[12]\.8\.([1-9])", label):
        split = "tariff"
        part = tariff[1]
    return Meaning(frozenset(tags), _kind(tags, left), split, part, left)


def words_of(label: str, table: str) -> frozenset[str]:
    """Returns the lists of one of the vocabulary's tables that have a word of this label."""
    text = _folded(label)
    found = set()
    for tag, pattern in _patterns(table).items():
        text, count = pattern.subn("\0", text)
        found |= {tag} if count else set()
    return frozenset(found)


def cell_meaning(cell: str) -> Meaning:
    for kind, pattern in _patterns("codes").items():
        if pattern.fullmatch(cell.lower()):
            return Meaning(frozenset([kind]), kind, "extra", cell.lower(), "")
    found = meaning(cell)
    is_only_implied = found.kind == "net" and "net" not in found.tags
    return replace(found, kind="plain") if is_only_implied else found


def _kind(tags: set[str], rest: str) -> str:
    if "extreme" in tags:
        return "other"
    if "other" not in tags and "inner" not in tags:
        if {"import", "export"} <= tags or ("net" in tags and not tags & {*OUTWARD, "import"}):
            return "net"
        if {"generation", "load"} <= tags:
            return "load" if rest else "inner"
        if "grid" in tags and not tags & {"export", "generation"}:
            return "import" if tags & {*INWARD} else "net"
    return next((kind for kind in _KINDS if kind in tags), "plain")


def _folded(label: str) -> str:
    """Returns a label in lower case and without accents, with its length unchanged."""
    spaced = _WORD_BREAK.sub(" ", label).replace("_", " ")
    if spaced.isascii():
        return spaced.lower()
    letters = (unicodedata.normalize("NFD", c.lower())[0] for c in spaced)
    return "".join(letters).translate(str.maketrans("øłæß", "olas"))


@cache
def _patterns(table: str = "") -> dict[str, re.Pattern[str]]:
    lists = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text("utf-8"))
    return {
        tag: re.compile("|".join(map(_pattern, sorted(words.split(","), key=len, reverse=True))))
        for tag, words in (lists[table] if table else lists).items()
        if isinstance(words, str)
    }


def _pattern(entry: str) -> str:
    """Builds the pattern that finds a word or code in a label.

    A word may touch a number, as in `load2`, but no letter. A code touches neither.
    """
    entry = entry.strip()
    body = "".join({"*": "[a-z]*", "#": r"\d", " ": "[ .-]?"}.get(c, re.escape(c)) for c in entry)
    if re.fullmatch(r"[a-z* ]{3,}", entry):
        return f"(?<![a-z]){body}(?![a-z])"
    return body if entry[0] in "([€£$%°/" else f"(?<![a-z0-9]){body}(?![a-z0-9])"
