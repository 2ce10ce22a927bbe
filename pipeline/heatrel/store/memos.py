"""One result of each name, kept in cache/ under the digest of all that it depends on. A damaged one is never used."""

import hashlib
import io
import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from heatrel.core.columns import arrow_table, frame_of
from heatrel.core.findings import Finding
from heatrel.core.recall import Recall, afresh
from heatrel.core.settings import Settings
from heatrel.core.trees import Tree
from heatrel.network.topology.graph import Blocks, Graph
from heatrel.network.topology.routes import Routes
from heatrel.records.places import Places
from heatrel.store.files import remove, write_whole
from heatrel.store.snapshot import calculation_settings, digest_of, versions

TABLE_MARK, ARRAY_MARK, CLASS_MARK = "bytes of a table", "type and shape of an array", "instance of"
KEPT_CLASSES = {each.__name__: each for each in (Blocks, Finding, Places, Routes, Tree)}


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


def _fingerprint(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series):
        return table_digest(pd.DataFrame(value))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [value.dtype.str, value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()]
    if isinstance(value, Graph):
        return [getattr(value, each.name) for each in fields(value) if each.name != "recall"]
    if isinstance(value, Settings):
        return calculation_settings(value)
    raise TypeError(f"A {type(value).__name__} cannot be part of a key.")


def _packed(result: Any) -> bytes:
    """A line of JSON in which each table and array stands as its size, and then their bytes."""
    parts: list[Any] = []

    def plain(value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            parts.append(_arrow_bytes(arrow_table(value)))
            return {TABLE_MARK: parts[-1].size}
        if isinstance(value, np.ndarray) and value.dtype != object:
            parts.append(value.tobytes())
            return {ARRAY_MARK: [value.dtype.str, value.shape]}
        if type(value) in KEPT_CLASSES.values():
            return {CLASS_MARK: type(value).__name__} | {each.name: getattr(value, each.name) for each in fields(value)}
        return value.tolist()

    return b"".join([json.dumps(result, default=plain).encode() + b"\n", *parts])


def _unpacked(stream: io.BytesIO) -> Any:
    def restored(plain: dict[str, Any]) -> Any:
        if TABLE_MARK in plain:
            return frame_of(pa.ipc.open_stream(stream.read(plain[TABLE_MARK])).read_all())
        if ARRAY_MARK in plain:
            dtype, shape = plain[ARRAY_MARK]
            stream.readinto((array := np.empty(shape, dtype)).data)
            return array
        return KEPT_CLASSES[plain.pop(CLASS_MARK)](**plain) if CLASS_MARK in plain else plain

    return json.loads(stream.readline(), object_hook=restored)


def _checksum(key: str, content: bytes) -> bytes:
    digest = hashlib.sha256(key.encode())
    digest.update(content)
    return digest.hexdigest().encode() + b"\n"


def recall(workspace: Path, name: str, key: str) -> Any:
    """None if there is none."""
    with suppress(OSError), (workspace / "cache" / f"{name}-{key}.memo").open("rb") as stream:
        checksum, content = stream.readline(), stream.read()
        if checksum == _checksum(key, content):
            return _unpacked(io.BytesIO(content))
    return None


def keep(workspace: Path, name: str, key: str, result: Any) -> None:
    """`result` is what JSON holds, with arrays, tables and `KEPT_CLASSES` anywhere in it."""
    content = _packed(result)
    with suppress(OSError):  # a result that cannot be kept is merely worked out again
        for path in workspace.glob(f"cache/{name}-*.memo"):
            if re.fullmatch(rf"{name}-[0-9a-f]{{64}}", path.stem) and path.is_file():
                remove(workspace, path)
        write_whole(workspace, workspace / "cache" / f"{name}-{key}.memo", _checksum(key, content) + content)


def kept_in(workspace: Path | None) -> Recall:
    """With no `workspace`, nothing is recalled or kept. Keeping needs the workspace's lock."""
    if workspace is None:
        return afresh

    def recalled(name: str, work: Callable[..., Any], *given: Any) -> Any:
        key = digest_of(json.dumps(given, sort_keys=True, default=_fingerprint), versions())
        if (result := recall(workspace, name, key)) is None:
            keep(workspace, name, key, result := work(*given))
        return result

    return recalled
