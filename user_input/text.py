"""The text of a file that a user has saved."""

from io import IncrementalNewlineDecoder

from charset_normalizer import from_bytes

from user_input.errors import InputError

# A password or a table's names have too few letters to judge by. So the only code page is the
# Western one, and of the encodings that fit, the one with the lowest rank is taken.
_RANKS = {"utf_8": 0, "utf_16": 0, "utf_32": 0, "cp1252": 1, "utf_16_le": 2, "utf_16_be": 2}
_MOST_CHAOS = 2.0  # Odd signs stay below this, and the zero bytes of UTF-16 do not.


def text_of(content: bytes, name: object) -> str:
    """Returns the text, with plain line ends and no marks of its encoding."""
    fitting = from_bytes(
        content, threshold=_MOST_CHAOS, cp_isolation=list(_RANKS), preemptive_behaviour=False
    )
    if not fitting:
        raise InputError(f"{name} is not text that can be read. Save it as UTF-8.")
    return with_plain_lines(str(min(fitting, key=lambda each: _RANKS[each.encoding])))


def with_plain_lines(text: str) -> str:
    lines = IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)
    return lines.replace("\ufeff", "").removesuffix("\x1a")
