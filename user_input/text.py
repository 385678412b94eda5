"""The text of a file that a user has saved."""

from charset_normalizer import from_bytes

from user_input.errors import InputError

# A code page cannot be told from so few letters as a table's names have, so it is the Western one.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def text_of(content: bytes, name: object) -> str:
    """Returns the text, with plain line ends and no marks of its encoding."""
    found = from_bytes(content, cp_isolation=_ENCODINGS, preemptive_behaviour=False).best()
    if found is None:
        raise InputError(f"{name} is not text that can be read. Save it as UTF-8.")
    return with_plain_lines(str(found))


def with_plain_lines(text: str) -> str:
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
