"""Writing files so that a crash or a full disk never leaves half a record behind."""

import csv
import fcntl
import io
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from user_input.errors import InputError, RunError


def write_failure(path: Path, error: OSError) -> RunError:
    return RunError(
        f"Cannot write {path}: {error.strerror}. What was written before is intact; "
        "make room or mend the folder's permissions, then resume."
    )


def private_mode(path: Path) -> int:
    """Returns the permissions for a file of a home's records, which tell when people are in.

    Only its owner may read it, and the group of a folder that passes its group on (setgid).
    """
    is_shared = path.parent.exists() and path.parent.stat().st_mode & stat.S_ISGID
    return 0o640 if is_shared else 0o600


def make_private(path: Path) -> None:
    """Takes from a file of records what `private_mode` does not allow, where we own it."""
    with suppress(FileNotFoundError, PermissionError):
        path.chmod(private_mode(path))


def replace_file(
    path: Path, content: str | bytes | Iterator[bytes], mode: int = 0o666, sync: bool = False
) -> None:
    """Writes the whole file, or leaves the old one as it was."""
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        try:
            with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT, mode), "wb") as file:
                content = content.encode() if isinstance(content, str) else content
                file.writelines([content] if isinstance(content, bytes) else content)
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)
            if sync:
                _sync_folder(path.parent)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise write_failure(path, error) from error


def _sync_folder(folder: Path) -> None:
    """Puts a folder on the disk, without which a new file would not outlast a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def last_lines(path: Path, count: int) -> list[str]:
    """Returns a file's last lines. Only whole ones count, so another process may be writing."""
    return _tail(path, count)[0].decode(errors="replace").split("\n")[:-1]


def _tail(path: Path, count: int) -> tuple[bytes, int]:
    """Returns the last whole lines, and where they end."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        reach = 256 * (count + 1)
        while True:
            start = file.seek(max(size - reach, 0))
            *lines, torn = file.read(size - start).split(b"\n")
            if not start or len(lines) > count:
                kept = lines[max(len(lines) - count, 0) :]
                return b"\n".join([*kept, b""]), size - len(torn)
            reach *= 4


class LineFile:
    """An append-only text file with one writer. Opening it drops a torn last line."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._is_listed = False
        self._open()
        os.ftruncate(self._descriptor, _tail(path, 0)[1])

    def _open(self) -> None:
        path = self.path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
        except OSError as error:
            raise write_failure(path, error) from error
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(
                f"{path} is in use: a node of the same name is running already. Stop it first."
            ) from None

    def lines(self, last: int | None = None) -> list[str]:
        """Returns all lines, or only the `last` few, which takes no longer in a long file."""
        content = self.path.read_bytes() if last is None else _tail(self.path, last)[0]
        return content.decode(errors="replace").split("\n")[:-1]

    def replace(self, text: str) -> None:
        replace_file(self.path, text, sync=True)
        self.close()
        self._open()

    def append(self, text: str, *, sync: bool = False) -> None:
        rest = text.encode()
        try:
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]
            if sync:
                self._sync()
        except OSError as error:
            raise write_failure(self.path, error) from error

    def close(self) -> None:
        os.close(self._descriptor)

    def _sync(self) -> None:
        os.fsync(self._descriptor)
        if not self._is_listed:
            _sync_folder(self.path.parent)
            self._is_listed = True


Opener: TypeAlias = Callable[[Path], LineFile]
