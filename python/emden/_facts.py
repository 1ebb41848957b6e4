"""Telling frames from rows, with none of the libraries of frames imported."""

import datetime
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from ._errors import of_kind
from ._model import Relation

#: A folder of files, or by relation either a frame or some rows.
Facts: TypeAlias = Mapping[str, Any] | str | os.PathLike[str] | None
#: The names of the columns, unless the second part has them, and either an Arrow stream or some rows.
Content: TypeAlias = tuple[list[str], Any]
#: The types of Polars that its Arrow stream has in a form of its own.
NOT_ARROW = ("Object", "Null", "Int128", "UInt128")


def is_a(value: object, module: str, name: str) -> bool:
    """Tell whether a value is of a library's class. It cannot be unless the library has been imported."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_plain(column: Any) -> bool:
    """Tell whether Arrow keeps the values of a pandas column. It would take a datetime among dates for its day."""
    if column.dtype != object or sys.modules["pandas"].api.types.infer_dtype(column) == "string":
        return True
    return all(type(value) is datetime.date for value in column.dropna())


def cells(column: Any) -> Iterator[Any]:
    """Give the values of a pandas column, with None for a missing one. Those of its array keep their own types."""
    return (None if is_missing else value for value, is_missing in zip(column.array, column.isna(), strict=True))


def from_pandas(frame: Any) -> Content:
    """Give the content of a frame, less its index."""
    frame = frame.reset_index(drop=True)
    columns = [column for _, column in frame.items()]
    if frame.columns.is_unique and all(map(is_plain, columns)):
        try:
            return [], frame.__arrow_c_stream__()
        except (ImportError, AttributeError, TypeError, ValueError, NotImplementedError):
            pass  # There is no pyarrow, or it cannot hold the frame. The rows say which cell is at fault.
    return [str(name) for name in frame.columns], zip(*map(cells, columns), strict=True)


def from_polars(frame: Any) -> Content:
    """Give the content of a frame."""
    if not any(str(kind).removeprefix("List(").rstrip(")") in NOT_ARROW for kind in frame.dtypes):
        return [], frame.__arrow_c_stream__()
    # A narrow float stands for the number that it prints as, and Python's would have more digits.
    polars = sys.modules["polars"]
    frame = frame.with_columns(polars.col(polars.Float32).cast(polars.String).cast(polars.Float64))
    return frame.columns, frame.iter_rows()


def from_numpy(array: Any) -> Content:
    """Give the content of an array. `tolist` is quick, but would change moments, durations and narrow floats."""
    if array.dtype.names:
        return list(array.dtype.names), zip(*(array[name] for name in array.dtype.names), strict=True)
    if array.dtype.kind in "biuUO" or array.dtype == "float64":
        return [], array.tolist()
    return [], array if array.ndim == 1 else map(tuple, array)


def content(name: str, given: Any) -> Content:
    """Give the content of whatever stands for the facts of a relation."""
    if is_a(given, "polars", "LazyFrame"):
        given = given.collect()
    if is_a(given, "polars", "Series") or is_a(given, "pandas", "Series"):
        given = given.to_frame()
    if is_a(given, "pandas", "DataFrame"):
        return from_pandas(given)
    if is_a(given, "polars", "DataFrame"):
        return from_polars(given)
    if isinstance(given, Relation):
        return given._rows_for_input()
    if hasattr(given, "__arrow_c_stream__"):
        return [], given.__arrow_c_stream__()
    if is_a(given, "numpy", "ndarray"):
        return from_numpy(given)
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise of_kind("Data", f"the facts for {name} are a {type(given).__name__}, and neither a frame nor some rows")
    return [], given


def relations(facts: Facts) -> Iterator[tuple[str, list[str], Any]]:
    """Give each relation's name with its content. Opening a stream of DuckDB's closes the last, so each must wait."""
    if isinstance(facts, Mapping):
        for name, given in facts.items():
            yield (name, *content(name, given))
