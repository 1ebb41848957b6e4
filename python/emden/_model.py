"""A least model and its relations."""

from __future__ import annotations

import html
import os
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from . import _native
from ._errors import of_kind, warn
from ._reports import Explanation

#: How many rows are made at a time, and how many a notebook shows.
CHUNK = 4096
SHOWN = 20


class Relation:
    """A set of rows, which come as tuples in the standard order of terms.

    Any library that reads Arrow's stream protocol takes it as a frame.
    """

    def __init__(self, model: _native.Model, number: int, name: str, length: int) -> None:
        self.name = name
        self._model = model
        self._number = number
        self._length = length

    @cached_property
    def _table(self) -> _native.Table:
        return self._model.table(self._number)

    @property
    def columns(self) -> list[str]:
        """The declared names of the columns, or else `column1` and so on."""
        return [name for name, _ in self._table.columns()]

    @property
    def types(self) -> list[str]:
        """For each column, the type that holds its values: integer, float, date, atom, string or else term."""
        return [kind for _, kind in self._table.columns()]

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        for start in range(0, self._length, CHUNK):
            yield from self._table.rows(start, start + CHUNK)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """Give the rows as an Arrow stream, in which a column of the type term is text in Prolog's notation."""
        return self._table.stream()

    def _rows_for_input(self) -> tuple[list[str], object]:
        """Give the rows for another program, in a form that changes no value."""
        is_plain = all(kind in ("integer", "date", "atom") for kind in self.types)
        return ([], self._table.stream()) if is_plain else (self.columns, iter(self))

    def to_arrow(self) -> Any:
        """Give the rows as a `pyarrow.Table`."""
        import pyarrow

        return pyarrow.table(self)

    def to_pandas(self) -> Any:
        """Give the rows as a `pandas.DataFrame`. Terms and dates are Python objects in it."""
        import pandas

        if "term" not in self.types:
            try:
                return self.to_arrow().to_pandas()
            except ImportError:
                pass
        return pandas.DataFrame(list(self), columns=self.columns)

    def to_polars(self) -> Any:
        """Give the rows as a `polars.DataFrame`. A column of the type term holds Python objects."""
        import polars

        frame = polars.DataFrame(self)
        for at, (name, kind) in enumerate(self._table.columns()):
            if kind == "term":
                frame = frame.with_columns(polars.Series(name, [row[at] for row in self], dtype=polars.Object))
        return frame

    def __repr__(self) -> str:
        return f"<emden.Relation {self.name}: {len(self)} rows>"

    def _repr_html_(self) -> str:
        def line(tag: str, cells: Any) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

        caption = f"{self.name}: {len(self)} rows" + (f", of which the first {SHOWN}" if len(self) > SHOWN else "")
        rows = "".join(line("td", row) for row in self._table.rows(0, SHOWN))
        # The class keeps a notebook from reading dollar signs as mathematics.
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{html.escape(caption)}</caption>'
            f"<thead>{line('th', self.columns)}</thead><tbody>{rows}</tbody></table>"
        )


class Model(Mapping[str, Relation]):
    """The outputs of a least model, by name, or by `name/arity` where two share a name."""

    def __init__(self, model: _native.Model, job: _native.Job | None) -> None:
        self._model = model
        self._job = job
        self._relations: dict[str, Relation] = {}
        self._with_arities: dict[str, Relation] = {}
        listed = model.relations()
        uses = Counter(name for name, _, _ in listed)
        for number, (name, arity, length) in enumerate(listed):
            relation = self._with_arities[f"{name}/{arity}"] = Relation(model, number, name, length)
            self._relations[name if uses[name] == 1 else f"{name}/{arity}"] = relation

    def __getitem__(self, name: str) -> Relation:
        relation = self._relations.get(name, self._with_arities.get(name))
        if relation is None:
            raise KeyError(f"{name} is not among the outputs, [{', '.join(self)}]; `outputs=` chooses others")
        return relation

    def __iter__(self) -> Iterator[str]:
        return iter(self._relations)

    def __len__(self) -> int:
        return len(self._relations)

    @property
    def is_partial(self) -> bool:
        """Whether `max_rounds` stopped the work, so that rows may be missing."""
        return self._model.is_partial()

    def why(self, fact: str, *row: Any) -> Explanation:
        """Prove a fact, or say where each clause fails: `why("path(a, c)")`, or `why("path", "a", "c")`."""
        if self._job is None:
            raise of_kind("Program", "a copy of a live model has no proofs; `Program.why` takes its facts")
        holds, text, nodes, _ = self._job.why(fact, list(row))
        return Explanation(holds, text, nodes)

    def export(self, folder: str | os.PathLike[str], *, spreadsheet: bool = False) -> None:
        """Write the outputs' files, as the command's `-D` does."""
        printed, warnings = self._model.export(folder, spreadsheet)
        sys.stdout.write(printed)
        warn(warnings)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {len(relation)} rows" for name, relation in self.items())
        return f"<emden.Model {sizes}{' (partial)' if self.is_partial else ''}>"

    def _repr_html_(self) -> str:
        note = "<p>partial: rows may be missing</p>" if self.is_partial else ""
        return note + "".join(relation._repr_html_() for relation in self.values())
