"""The file in which a home keeps a mask key of its own."""

import json
import os
from pathlib import Path

from node_io.files import replace_file
from protocol.masks.keys import MaskKey, MaskKeys
from protocol.masks.pairwise import new_secret, public_of
from user_input.errors import InputError
from user_input.schema import Table, parse

FORMAT = 1


class _KeyFile(Table):
    format: int
    public: MaskKey
    secret: MaskKey


def write_key_file(path: Path) -> str:
    """Writes a new mask key, and returns its public half."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and a key is never replaced. Name another file.")
    secret = new_secret()
    file = _KeyFile(format=FORMAT, public=public_of(secret), secret=secret)
    replace_file(path, file.model_dump_json(indent=1) + "\n", mode=0o600, sync=True)
    return file.public


def with_secret(keys: MaskKeys | None, path: Path | None) -> MaskKeys:
    if keys is None:
        raise InputError('--key has no use here: this deployment lacks privacy = "sums".')
    secret = _read_secret(path) if path else keys.secret
    if secret is None:
        raise InputError("This home keeps its own mask key. Add --key with the file from keygen.")
    if public_of(secret) != keys.group[keys.place]:
        raise InputError(f"{path or 'The bundle'} has another key than the one that was deployed.")
    return keys.model_copy(update={"secret": secret})


def _read_secret(path: Path) -> str:
    try:
        content = json.loads(path.read_bytes())
        found = content["format"]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. `tieline keygen` writes a key.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is no key file, or is damaged.") from None
    if found != FORMAT:
        raise InputError(f"{path} has key format {found}, and this release reads {FORMAT}.")
    return parse(_KeyFile, content, path).secret
