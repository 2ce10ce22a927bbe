"""Files that cannot be opened, or are too large."""

import io
import zipfile

import openpyxl
import pytest

from heatrel import InputError
from heatrel.ingest.formats import limits
from helpers import checked, read, write, xlsx


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("t.csv", b'segment_id,length_km\n"a,1\nb,2\nc,3\n', "row 2: a quotation mark"),
        ("t.xlsx", xlsx(s=[["a"]])[:900], "cannot be opened"),
        ("t.parquet", b"PAR1 nonsense", "not a readable parquet"),
        ("t.xls", b"<html><table>", "web page"),
        ("t.csv", "segment_id,length_km\nУчасток первый,1\n".encode() + b"\xff,2\n", "line 3: not valid utf-8"),
        ("t.csv", b"segment_id,length_km" + b",x" * 1200, "over the limit"),
        ("t.csv", b"consumer_id,length_km\nA,1\n", "position"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(name, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read(content, name)


def test_limits_refuse_before_loading(monkeypatch, tmp_path):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(content)
    with pytest.raises(InputError, match="1,048,576 rows by 16,384 columns"):
        read(content.getvalue(), "far.xlsx")
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2 * 10**6)
    with pytest.raises(InputError, match="unpacks to"):
        read(content.getvalue(), "bomb.xlsx")
    monkeypatch.setattr(limits, "MOST_FILE_BYTES", 10)
    with pytest.raises(InputError, match="over the limit"):
        checked(write(tmp_path, t="segment_id,length_km\n"))
