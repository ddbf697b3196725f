"""Unpack a .gz or .zip download, within the size limit."""

import gzip
import io
import zipfile
import zlib
from pathlib import PurePosixPath

from drgym.data.names import advise, listed
from drgym.errors import InputError
from drgym.limits import MAX_FILE_BYTES

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_TABLES = (".csv", ".tsv", ".xlsx", ".epw")


def unpack(content: bytes, member: str | None) -> bytes:
    """The file inside an archive. Anything else, a workbook included, is returned as it is."""
    try:
        if content.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if not any(name.startswith("xl/") for name in archive.namelist()):
                    return _unzip(archive, member)
                # zipfile stops at the declared size, so an archive gains nothing by understating it.
                _check_size(sum(part.file_size for part in archive.infolist()))
        if member is not None:
            raise InputError("member: this file is not a zip archive; leave the key out")
        return _checked_inner(_gunzip(content)) if content.startswith(GZIP) else content
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, NotImplementedError, UnicodeError) as error:
        raise InputError(f"is not a readable workbook or archive ({error}); download it again") from None


def _check_size(size: int, more: str = "") -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"unpacks to {size:,} bytes{more}, past the limit of {MAX_FILE_BYTES:,}; "
            "keep only the rows and columns you need"
        )


def _gunzip(content: bytes) -> bytes:
    # The size that a gzip file declares wraps at 4 GB and covers only its last part, so count instead.
    with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
        unpacked = stream.read(MAX_FILE_BYTES + 1)
    _check_size(len(unpacked), " or more")
    return unpacked


def _unzip(archive: zipfile.ZipFile, member: str | None) -> bytes:
    if "content.xml" in archive.namelist():
        raise InputError("is an OpenDocument file; save it as .xlsx or CSV")
    part = archive.getinfo(_choose(archive.namelist(), member))
    _check_size(part.file_size)
    if part.flag_bits & 1 or part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("has a password or an unusual kind of compression; unpack it first")
    with archive.open(part) as stream:
        return _checked_inner(stream.read(part.file_size + 1))


def _choose(paths: list[str], member: str | None) -> str:
    """The file asked for, or else the only table. macOS adds hidden files to every archive."""
    files = {path: PurePosixPath(path).name for path in paths if not path.endswith("/")}
    files = {path: name for path, name in files.items() if not name.startswith(".")}
    if member is None:
        fitting = [path for path in files if path.lower().endswith(_TABLES)] or list(files)
    else:
        fitting = [member] if member in files else [path for path, name in files.items() if name == member]
        if not fitting:
            raise InputError(f"member: the archive has no file '{member}'; {advise(member, list(files))}")
    if len(fitting) != 1:
        raise InputError(
            f"holds several files; set member to one of {listed(fitting)}" if fitting else "holds no file"
        )
    return fitting[0]


def _checked_inner(content: bytes) -> bytes:
    """An archive may hold a workbook, which is itself a zip file, but no further archive."""
    if content.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(content)) as inner:
            if any(name.startswith("xl/") for name in inner.namelist()):
                return unpack(content, None)
    if content.startswith((ZIP, GZIP)) or content[257:262] == b"ustar":
        raise InputError("holds another archive; unpack it first")
    return content
