"""Half-copied and damaged files give a result or a refusal by name, and never take the process down."""

import io
import os
import struct
import subprocess
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

from heatrel import InputError
from helpers import HEATREL, read, write

PIPES = [["segment_id", "length_km", "phone"], *([f"S{n}", 0.1, 1] for n in range(3000))]


def xls(rows, styles=None):
    sheet, content = (book := xlwt.Workbook()).add_sheet("pipes"), io.BytesIO()
    for at, row in enumerate(rows):
        for column, cell in enumerate(row):
            sheet.write(at, column, cell, (styles or {}).get((at, column), xlwt.Style.default_style))
    book.save(content)
    return content.getvalue()


def stalled(content, share):
    """Imitate a copy that stalled: keep this share of the bytes, and fill the rest with zeros."""
    return content[: int(len(content) * share)].ljust(len(content), b"\0")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1251", "utf-16"])
@pytest.mark.parametrize("n_zeros", [2, 4, 9, 20, 5000])
def test_text_with_a_tail_of_zeros_is_refused(encoding, n_zeros):
    content = ("segment_id,length_km\n" + "".join(f"У{n},0.125\n" for n in range(1000))).encode(encoding)
    with pytest.raises(InputError, match=r"pipes\.csv.*zeros.*Copy it again"):
        read(content[:-n_zeros] + bytes(n_zeros), "pipes.csv")


@pytest.mark.parametrize("end", [b"\0", b"\x1a"])
def test_an_end_mark_after_the_last_line_is_no_damage(end):
    assert read(b"segment_id,length_km\r\na,0.125\r\n" + end).rows["length_km"].tolist() == [0.125]


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX limit on memory, in case the guard fails")
def test_a_stalled_xls_is_refused_by_name(tmp_path):
    import resource

    content = xls(PIPES)
    write(tmp_path, **{f"stalled{share}.xls": stalled(content, share / 100) for share in (1, 50, 99)})
    result = subprocess.run(
        [*HEATREL, "run", tmp_path],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**32, 2**32)),
    )
    assert result.returncode == 2 and result.stderr.count(".xls: cannot be opened") == 3


def test_an_xls_whose_sheet_ends_in_zeros_is_not_read_as_a_shorter_one():
    """Some programs write the container's directory first, so that it survives a stalled copy."""
    content = xls(PIPES)
    row = content.index(struct.pack("<HHH", 0x0208, 16, 2000))
    directory = content.index(b"\0" * 64, row)
    with pytest.raises(InputError, match="breaks off"):
        read(content[:row].ljust(directory, b"\0") + content[directory:], "pipes.xls")


@pytest.mark.parametrize(("limit", "cause"), [("LEAST_MEMORY_BYTES", "more memory"), ("LEAST_SECONDS", "far longer")])
def test_the_reader_is_ended_when_it_passes_a_limit(monkeypatch, limit, cause):
    for name in (limit, "MEMORY_PER_BYTE", "SECONDS_PER_MB", "LOOK_EVERY_SECONDS"):
        monkeypatch.setattr(f"heatrel.ingest.formats.isolation.{name}", 0)
    with pytest.raises(InputError, match=rf"pipes\.xls.*{cause}"):
        read(xls(PIPES), "pipes.xls")


def test_a_damaged_byte_in_any_part_of_an_xlsx_is_refused():
    pd.DataFrame(PIPES[1:200], columns=PIPES[0]).to_excel(content := io.BytesIO(), index=False, engine="xlsxwriter")
    for part in zipfile.ZipFile(content).infolist():
        for offset in (0, part.compress_size // 2):
            raw = bytearray(content.getvalue())
            raw[part.header_offset + 30 + len(part.filename) + offset] ^= 0x06
            with pytest.raises(InputError, match=r"pipes\.xlsx: cannot be opened"):
                read(bytes(raw), "pipes.xlsx")


@pytest.mark.parametrize("phone", [89161234567, 5551234])
@pytest.mark.parametrize("form", ["xlsx", "xls"])
def test_a_phone_number_formatted_as_hours_is_read_as_a_number(form, phone):
    rows = [PIPES[0], ["a", 0.5, phone]]
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.active["C2"].number_format = "[h]:mm"
    book.save(content)
    raw = content.getvalue() if form == "xlsx" else xls(rows, {(1, 2): xlwt.easyxf(num_format_str="[h]:mm")})
    assert read(raw, f"pipes.{form}").rows[["length_km", "extra:phone"]].to_numpy().tolist() == [[0.5, str(phone)]]


def test_fuzzed_files_are_read_or_refused():
    from fuzz_readers import faults, fuzz

    results = fuzz(range(225))
    assert faults(results) == {} and {what for what, _ in results.values()} == {"read", "refused"}
