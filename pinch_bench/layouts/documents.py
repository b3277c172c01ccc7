"""JSON, in pandas' orientations too, and NumPy's files."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from pinch_bench.layouts import headings, text, variables
from pinch_bench.layouts.nodes import simplified
from pinch_bench.layouts.options import MAX_JSON_BYTES, Options, check_size
from pinch_bench.layouts.rows import Rows


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object as a dict, and refuse a key that it has twice."""
    fields = dict(pairs)
    if len(fields) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"an object has the key {max(keys, key=keys.count)!r} twice; keep one")
    return fields


def _with_index(columns: dict[str, Any], index: list[Any]) -> dict[str, Any]:
    """Add pandas' index as the devices' names, if it holds words and no column names them."""
    is_named = any(headings.column(key) == headings.Column("name") for key in columns)
    is_plain = is_named or all(str(each).isdecimal() for each in index)
    return (
        columns
        if is_plain or not headings.has_coordinates(list(columns))
        else columns | {"name": index}
    )


def _in_order(keys: Iterable[str]) -> list[str]:
    """Return the distinct keys, sorted if all are numbers, since JSON's keys have no order."""
    unique = list(dict.fromkeys(keys))
    return sorted(unique, key=int) if all(key.isdecimal() for key in unique) else unique


def _without_pandas(node: Any) -> Any:
    """Turn pandas' "split", "table", "columns" and "index" into plain columns or records."""
    if not isinstance(node, dict) or not node:
        return node
    if {"schema", "data"} == node.keys():
        return [
            {k: v for k, v in row.items() if k != "index"} if isinstance(row, dict) else row
            for row in node["data"]
        ]
    if {"columns", "data"} <= node.keys() <= {"columns", "index", "data"}:
        columns = zip(
            map(str, node["columns"]), map(list, zip(*node["data"], strict=True)), strict=True
        )
        return _with_index(_unique_keys(list(columns)), node.get("index", []))
    tables = {key: each for key, each in node.items() if isinstance(each, dict) and each}
    if not tables or any(
        isinstance(cell, list | dict) for each in tables.values() for cell in each.values()
    ):
        return node
    inner = _in_order(key for each in tables.values() for key in each)
    if len(tables) == len(node) > 1 and headings.has_coordinates(inner):
        index = _in_order(node)
        return _with_index({key: [node[i].get(key) for i in index] for key in inner}, index)
    if headings.is_numbered(list(node)) and headings.is_numbered(inner):  # either way round
        return np.array([[each[i] for i in inner] for each in node.values()], float).T
    if not headings.has_coordinates(list(tables)):
        return node
    return _with_index(
        node | {key: list(map(each.get, inner)) for key, each in tables.items()}, inner
    )


def _parsed(content: str) -> Any:
    """Parse one JSON document, or one record on each line."""
    try:
        return json.loads(content, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data":  # one record a line
            try:
                lines = filter(str.strip, content.splitlines())
                return [json.loads(line, object_pairs_hook=_unique_keys) for line in lines]
            except json.JSONDecodeError:
                pass
        raise ValueError(f"line {error.lineno}: not valid JSON ({error.msg})") from None


def read_json(file: Path, options: Options) -> list[Rows]:
    """Return the rows of a JSON file."""
    check_size(file.stat().st_size, "is JSON of", MAX_JSON_BYTES)
    try:
        node = _parsed(text.decode(file.read_bytes()))
        try:
            node = _without_pandas(node)
        except (TypeError, ValueError, KeyError) as error:
            raise ValueError(f"it looks like a table from pandas, but is none ({error})") from None
        return variables.Reader(options, "json").read(node)
    except RecursionError:
        raise ValueError("it is nested too deeply to be a list of layouts") from None


def read_numpy(file: Path, options: Options) -> list[Rows]:
    """Return the rows of a .npy or .npz file. Nothing in it is unpickled."""
    try:
        with file.open("rb") as opened:
            stored = np.load(opened, allow_pickle=False)
            if not isinstance(stored, np.ndarray):
                stored = {name: simplified(np.asarray(stored[name])) for name in stored.files}
            elif stored.ndim == 0:
                stored = stored.item()
    except (ValueError, EOFError, MemoryError) as error:
        reason = "it is pickled or damaged" if "pickle" in str(error) else error
        raise ValueError(f"it is not a plain NumPy file of numbers ({reason})") from None
    return variables.Reader(options, "numpy").read(stored)
