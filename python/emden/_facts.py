"""Telling frames from rows, with none of the libraries of frames imported."""

import os
import sys
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from ._errors import of_kind
from ._model import Relation

#: A folder of files, or by relation either a frame or some rows.
Facts: TypeAlias = Mapping[str, Any] | str | os.PathLike[str] | None
#: The types of Polars that its Arrow stream has in a form of its own.
NOT_ARROW = ("Object", "Null", "Int128", "UInt128")


def is_a(value: object, module: str, name: str) -> bool:
    """Tell whether a value is of a library's class. It cannot be unless the library has been imported."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def from_pandas(frame: Any) -> tuple[list[str], Any]:
    """Give the names and the content of a frame, less its index. Arrow would convert Python objects in its own way."""
    frame = frame.reset_index(drop=True)
    infer = sys.modules["pandas"].api.types.infer_dtype
    objects = [column for _, column in frame.items() if column.dtype == object]
    if frame.columns.is_unique and all(infer(column) in ("string", "date") for column in objects):
        try:
            return [], frame.__arrow_c_stream__()
        except (ImportError, AttributeError, TypeError, ValueError, NotImplementedError):
            pass  # There is no pyarrow, or it cannot hold the frame. The rows say which cell is at fault.
    rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    return [str(name) for name in frame.columns], rows


def content(name: str, given: Any) -> tuple[list[str], Any]:
    """Give the names of the columns, unless the content has them, and either an Arrow stream or some rows."""
    if is_a(given, "polars", "LazyFrame"):
        given = given.collect()
    if is_a(given, "polars", "Series") or is_a(given, "pandas", "Series"):
        given = given.to_frame()
    if is_a(given, "pandas", "DataFrame"):
        return from_pandas(given)
    if is_a(given, "polars", "DataFrame") and any(str(kind) in NOT_ARROW for kind in given.dtypes):
        return given.columns, given.iter_rows()
    if isinstance(given, Relation):
        return given._rows_for_input()
    if hasattr(given, "__arrow_c_stream__"):
        return [], given.__arrow_c_stream__()
    if is_a(given, "numpy", "ndarray"):
        return [], given.tolist()
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise of_kind("Data", f"the facts for {name} are a {type(given).__name__}, and neither a frame nor some rows")
    return [], given


def relations(facts: Facts) -> list[tuple[str, list[str], Any]]:
    """Give each relation's name with its `content`."""
    if not isinstance(facts, Mapping):
        return []
    return [(name, *content(name, given)) for name, given in facts.items()]
