"""One result of each name, kept in cache/ under the digest of all that it depends on. A damaged one is never used."""

import hashlib
import io
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa

from heatrel.core.columns import arrow_table, frame_of
from heatrel.store.files import remove, write_whole

TABLE_MARK = "bytes of a table"


def _arrow_bytes(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table.combine_chunks())
    return sink.getvalue()


def table_digest(frame: pd.DataFrame) -> str:
    """Tables that differ in a name, a type, a value or a row's label have different digests."""
    table = arrow_table(frame).append_column("row label", pa.array(frame.index))
    digest = hashlib.sha256(table.schema.serialize())
    for name in table.column_names:  # one at a time, so that no copy of the whole table is made
        digest.update(_arrow_bytes(table.select([name])))
    return digest.hexdigest()


def _packed(result: Any) -> bytes:
    """A line of JSON in which each table stands as its size, and then the tables."""
    tables: list[pa.Buffer] = []

    def plain(value: Any) -> Any:
        if not isinstance(value, pd.DataFrame):
            return value.tolist()
        tables.append(_arrow_bytes(arrow_table(value)))
        return {TABLE_MARK: tables[-1].size}

    return b"".join([json.dumps(result, default=plain).encode() + b"\n", *tables])


def _unpacked(stream: BinaryIO) -> Any:
    def restored(plain: dict[str, Any]) -> Any:
        if TABLE_MARK not in plain:
            return plain
        return frame_of(pa.ipc.open_stream(stream.read(plain[TABLE_MARK])).read_all())

    return json.loads(stream.readline(), object_hook=restored)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).hexdigest().encode()


def recall(workspace: Path, name: str, key: str) -> Any:
    """None if there is none."""
    with suppress(OSError):
        checksum, _, content = (workspace / "cache" / f"{name}-{key}.memo").read_bytes().partition(b"\n")
        if checksum == _checksum(key, content):
            return _unpacked(io.BytesIO(content))
    return None


def keep(workspace: Path, name: str, key: str, result: Any) -> None:
    """`result` is what JSON holds, with arrays and tables anywhere in it."""
    content = _packed(result)
    with suppress(OSError):  # a result that cannot be kept is merely worked out again
        for path in workspace.glob(f"cache/{name}-*.memo"):
            if re.fullmatch(rf"{name}-[0-9a-f]{{64}}", path.stem) and path.is_file():
                remove(workspace, path)
        write_whole(workspace, workspace / "cache" / f"{name}-{key}.memo", _checksum(key, content) + b"\n" + content)
