import gzip
import io
import tarfile
import zipfile

import openpyxl
import pytest

from drgym.data import read_series
from drgym.data.opening import archives
from drgym.errors import InputError

TABLE = b"load\n1\n2\n"


def zipped(files, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(content := io.BytesIO(), "w", compression) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def workbook():
    book = openpyxl.Workbook()
    for cell in ("load", 1, 2):
        book.active.append([cell])
    book.save(content := io.BytesIO())
    return content.getvalue()


def tarred():
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return content.getvalue()


READABLE = {
    "gzip": (gzip.compress(TABLE), {}),
    "gzip in parts": (gzip.compress(TABLE[:7]) + gzip.compress(TABLE[7:]), {}),
    "zip": (zipped({"load.txt": TABLE}), {}),
    "zip from macOS": (
        zipped({"d/": "", "d/a.csv": TABLE, "__MACOSX/d/._a.csv": "x", "README.txt": "x"}),
        {},
    ),
    "zip of several": (zipped({"d/a.csv": "load\n9", "d/b.csv": TABLE}), {"member": "b.csv"}),
    "zipped workbook": (zipped({"a.xlsx": workbook()}), {}),
}
REFUSED = {
    "set member to one of 'a.csv', 'b.csv'": (zipped({"a.csv": TABLE, "b.csv": TABLE}), {}),
    "did you mean 'load.csv'": (zipped({"load.csv": TABLE}), {"member": "laod.csv"}),
    "member: this file is not a zip archive": (TABLE, {"member": "a.csv"}),
    "download it again": (gzip.compress(TABLE)[:-9], {}),
    "not a readable workbook or archive": (zipped({"a.csv": TABLE})[:-30], {}),
    "holds another archive": (zipped({"a.zip": zipped({"a.csv": TABLE})}), {}),
    "unpack it first": (tarred(), {}),
    "unusual kind of compression": (zipped({"a.csv": TABLE}, zipfile.ZIP_BZIP2), {}),
    "OpenDocument": (zipped({"mimetype": "x", "content.xml": "<a/>"}), {}),
}


@pytest.mark.parametrize("kind", READABLE)
def test_archives_are_known_by_content(save, kind):
    content, options = READABLE[kind]
    assert read_series(save(content), **options).values.tolist() == [1, 2]


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(save, message):
    content, options = REFUSED[message]
    with pytest.raises(InputError, match=rf"data\.csv: .*{message}"):
        read_series(save(content), **options)


def test_the_limit_holds_for_what_is_unpacked(save, monkeypatch):
    monkeypatch.setattr(archives, "MAX_FILE_BYTES", 100_000)
    large = b"1\n" * 100_000
    # The damage at the end would give another message if unpacking went on past the limit.
    for content in (
        gzip.compress(large)[:-4],
        zipped({"a.csv": large}),
        zipped({"a.xlsx": zipped({"xl/a": large})}),
    ):
        with pytest.raises(InputError, match="past the limit of 100,000"):
            read_series(save(content))
