"""Finds the files behind a path: one file, a folder, a pattern or a zip."""

import glob
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Literal

from user_input.errors import InputError
from user_input.names import natural_order, some

MOST_BYTES = 2 * 1024**3
_TABLE_SUFFIXES = ".csv", ".dat", ".nem12", ".ods", ".tab", ".tsv", ".txt", ".xls", ".xlsx", ".zip"


@dataclass(frozen=True)
class Source:
    name: str
    content: bytes

    @property
    def stem(self) -> str:
        return PurePath(self.name).stem

    @property
    def kind(self) -> Literal["workbook", "html", "xml", "json", "text"]:
        """What the first bytes say that it is. A file's name often says something else."""
        if self.content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return "workbook"
        opening = self.content[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
        if re.match(rb"(?i)<(!doctype html|html|head|meta|style|body|div|table)\b", opening):
            return "html"
        if re.match(rb"<[?!a-zA-Z]", opening):
            return "xml"
        return "json" if re.match(rb'\{\s*"|\[\s*[{\[]', opening) else "text"


def find_sources(folder: Path, written: str, notes: list[str]) -> Iterator[Source]:
    """Finds the files to read.

    Sizes are added up first, so that too much is refused before any of it is read.
    """
    path = folder / Path(written).expanduser()
    if not path.exists() and "\\" in written:
        return find_sources(folder, written.replace("\\", "/"), notes)
    try:
        if path.is_dir():
            found = [str(file) for file in path.iterdir() if file.is_file()]
            files = [Path(name) for name in _tables(found, str(path), notes)]
        elif path.exists():
            files = [path]
        else:
            pattern = str(Path(glob.escape(str(folder))) / Path(written).expanduser())
            found = sorted(glob.glob(pattern, recursive=True), key=natural_order)  # noqa: PTH207
            files = [Path(name) for name in found if Path(name).is_file()]
        if not files:
            raise InputError(f"{path}: no such file. A scenario's paths start from its own folder.")
        _refuse_beyond_limit(path, sum(map(_unpacked_size, files)))
    except (OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
    return (source for file in files for source in _open(file, notes))


def _unpacked_size(file: Path) -> int:
    if not file.is_file() or not zipfile.is_zipfile(file):
        return file.stat().st_size
    with zipfile.ZipFile(file) as archive:
        return sum(member.file_size for member in archive.infolist())


def _refuse_beyond_limit(path: object, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{path} holds {size / 1024**3:.1f} GiB unpacked, and the limit is "
            f"{MOST_BYTES / 1024**3:g} GiB. Keep only the homes and the period that you need."
        )


def _open(file: Path, notes: list[str]) -> Iterator[Source]:
    try:
        with file.open("rb") as stream:
            content = stream.read() if file.is_file() else stream.read(MOST_BYTES + 1)
        _refuse_beyond_limit(file, len(content))
        if not content.startswith(b"PK") or _is_zipped_workbook(content):
            yield Source(str(file), content)
            return
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = [member.filename for member in archive.infolist() if not member.is_dir()]
            for name in _tables(names, str(file), notes):
                member = archive.read(name)
                if member.startswith(b"PK\x03\x04") and not _is_zipped_workbook(member):
                    raise InputError(f"{file} holds another zip, {name}. Unpack the outer one.")
                yield Source(f"{file}/{name}", member)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{file} cannot be read: {error}.") from None


def _is_zipped_workbook(content: bytes) -> bool:
    if not content.startswith(b"PK\x03\x04"):
        return not content.startswith(b"PK\x05\x06")  # Text may begin with PK; an empty zip so.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _refuse_beyond_limit("The workbook", sum(each.file_size for each in archive.infolist()))
        return not {"xl/workbook.xml", "content.xml"}.isdisjoint(archive.namelist())


def _tables(names: list[str], where: str, notes: list[str]) -> list[str]:
    visible = [
        n for n in names if not PurePath(n).name.startswith((".", "~$")) and "__MACOSX" not in n
    ]
    data = [n for n in visible if not PurePath(n).name.lower().startswith(("readme", "licen"))]
    tables = [name for name in data if name.lower().endswith(_TABLE_SUFFIXES)]
    tables = tables or [name for name in data if name.lower().endswith((".xml", ".json"))]
    if not tables:
        raise InputError(f"{where} holds no table ({', '.join(_TABLE_SUFFIXES)}, .xml).")
    if skipped := sorted(PurePath(name).name for name in set(visible) - set(tables)):
        notes.append(f"Not read, as they are no tables: {some(skipped)}.")
    return sorted(tables, key=natural_order)
