"""Atomic writes: a reader, or a crash, sees the old file or the new one and never half of either."""

import hashlib
import os
import re
import secrets
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

_DRAFT = re.compile(r"\.drgym-[0-9a-f]{16}\.tmp")
WAIT_FOR_READERS = 5.0 if sys.platform == "win32" else 0.0
"""Seconds. Windows refuses to replace or delete a file while anyone has it open."""


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a file and any missing folders above it. Text is written as UTF-8."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".drgym-{secrets.token_hex(8)}.tmp")
    try:
        with errors_naming(path):
            with draft.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            _once_closed(lambda: draft.replace(path))
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(path.parent)


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Make the system's errors name this file. That of a full disk names none."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def remove_file(path: Path) -> None:
    """Delete a file, if it exists, that another thread or process may be reading."""
    _once_closed(lambda: path.unlink(missing_ok=True))


def _once_closed(change: Callable[[], object]) -> None:
    deadline = time.monotonic() + WAIT_FOR_READERS
    while True:
        try:
            change()
            return
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.02)


def _sync_folder(folder: Path) -> None:
    """Keeps renames in their order through a power cut. Windows and some file systems cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove_drafts(folder: Path) -> None:
    """What a killed writer left, at any depth. Call it only while no other process writes to the folder."""
    for path in folder.rglob(".drgym-*.tmp"):
        if _DRAFT.fullmatch(path.name):
            path.unlink(missing_ok=True)


def read_files(folder: Path, *names: str) -> dict[str, bytes]:
    """Those of the named files and folders that exist, by path within `folder`, without hidden files."""
    paths = [path for name in names for path in (folder / name, *sorted((folder / name).rglob("*")))]
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in paths
        if path.is_file() and not path.name.startswith(".")
    }


def digest(files: Mapping[str, bytes]) -> str:
    """A fingerprint of files by name."""
    total = hashlib.sha256()
    for name in sorted(files):
        total.update(name.encode(errors="backslashreplace") + hashlib.sha256(files[name]).digest())
    return total.hexdigest()


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """In the order given."""
    for name, content in files.items():
        write_atomically(folder / name, content)
