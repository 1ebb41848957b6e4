"""A model that follows its facts."""

from typing import Any, NamedTuple

from . import _native
from ._errors import warn
from ._model import Model, Relation


class Change(NamedTuple):
    """A row that has come into an output, or left it."""

    relation: str
    added: bool
    row: tuple[Any, ...]


class Live:
    """A least model that is kept up to date as its facts change. `Program.live` makes one."""

    def __init__(self, live: _native.Live) -> None:
        self._live = live

    def insert(self, relation: str, *rows: Any) -> None:
        """Make some rows facts at the next commit: `insert("edge", ("a", "b"))`."""
        self._live.stage(relation, list(rows), True)

    def remove(self, relation: str, *rows: Any) -> None:
        """Have some rows be facts no longer at the next commit. One stays in the model if a rule gives it."""
        self._live.stage(relation, list(rows), False)

    def commit(self) -> list[Change]:
        """Bring the model up to date, and give the changes. After an error, it is as it was."""
        self._live.commit()
        warn(self._live.warnings())
        return self.changes()

    def changes(self) -> list[Change]:
        """Give what the last commit did to the outputs. Before the first, it is every row."""
        return [Change(*change) for change in self._live.changes()]

    def model(self) -> Model:
        """Give a copy of the model as of the last commit."""
        return Model(self._live.model(), None)

    def __getitem__(self, name: str) -> Relation:
        return self.model()[name]
