"""Reads TOML that a user wrote, and says what is wrong with it."""

import tomllib
from typing import Any

from user_input.errors import InputError
from user_input.text import text_of


def toml_tables(content: bytes, where: object) -> dict[str, Any]:
    text = text_of(content, where).replace("\xa0", " ")  # As text that is copied from a page has.
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{where} is not valid TOML: {error}. Text needs straight quotes, numbers a decimal "
            "point, and paths forward slashes."
        ) from None
    except RecursionError:
        raise InputError(f"{where} nests brackets too deeply. Is it the right file?") from None
    except ValueError:
        raise InputError(f"{where} has a number with thousands of digits. Mend it.") from None
