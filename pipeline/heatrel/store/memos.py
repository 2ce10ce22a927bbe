"""Stages' results kept in cache/, one of each name, under a key that stands for all that the result depends on.

A memo file is a checksum, a line of JSON with the findings and the tables' sizes, and the tables as Arrow streams.
A damaged one is never used.
"""

import hashlib
import io
import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from heatrel.core.columns import arrow_table, frame_of
from heatrel.core.findings import Finding, StageResult, details_json
from heatrel.store.files import remove, write_whole

# Earlier releases kept these too. Nothing reads them, so they are removed with the first memo that is replaced.
RETIRED_NAMES = ("apart", "digits", "islands", "map", "nodes", "places", "schematic", "shortest", "supply")


def _arrow_bytes(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table.combine_chunks())
    return sink.getvalue()


def table_digest(frame: pd.DataFrame) -> str:
    """Hash a table. Tables that differ in a name, a type, a value or a row's label have different digests."""
    table = arrow_table(frame).append_column("row label", pa.array(frame.index))
    # As parquet, because Arrow's own buffers hold arbitrary bytes under their nulls.
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="none", use_dictionary=False, write_statistics=False)
    return hashlib.sha256(sink.getvalue()).hexdigest()


def _packed(result: StageResult) -> bytes:
    streams = {name: _arrow_bytes(arrow_table(table)) for name, table in result.tables.items()}
    sizes = {name: stream.size for name, stream in streams.items()}
    header = details_json({"sizes": sizes, "findings": [asdict(finding) for finding in result.findings]})
    return b"".join([header.encode(), b"\n", *streams.values()])


def _unpacked(content: bytes) -> StageResult:
    stream = io.BytesIO(content)
    header = json.loads(stream.readline())
    tables = {
        name: frame_of(pa.ipc.open_stream(stream.read(size)).read_all()) for name, size in header["sizes"].items()
    }
    return StageResult(tables, [Finding(**each) for each in header["findings"]])


def _checksum(key: str, content: bytes) -> bytes:
    digest = hashlib.sha256(key.encode())
    digest.update(content)
    return digest.hexdigest().encode()


def _remove_outdated(workspace: Path, name: str) -> None:
    names = "|".join([name, *RETIRED_NAMES])
    for path in workspace.glob("cache/*.memo"):
        if re.fullmatch(rf"({names})-[0-9a-f]{{64}}", path.stem) and path.is_file():
            remove(workspace, path)


def kept_or_made(workspace: Path, name: str, key: str, make: Callable[[], StageResult]) -> StageResult:
    """Return the result kept under this name and key; or make it, and keep it. Needs the workspace's lock."""
    path = workspace / "cache" / f"{name}-{key}.memo"
    with suppress(OSError):
        checksum, _, content = path.read_bytes().partition(b"\n")
        if checksum == _checksum(key, content):
            return _unpacked(content)
    result = make()
    content = _packed(result)
    with suppress(OSError):  # a result that cannot be kept is merely made again
        _remove_outdated(workspace, name)
        write_whole(workspace, path, _checksum(key, content) + b"\n" + content)
    return result
