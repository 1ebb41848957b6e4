"""The values that Python has no type of its own for."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, init=False, repr=False)
class Term:
    """A compound term. `Term("point", 1, 2)` is `point(1, 2)`."""

    name: str
    args: tuple[Any, ...]

    def __init__(self, name: str, /, *args: Any) -> None:
        if not isinstance(name, str) or not args:
            raise TypeError("a term is a name and at least one argument; a name alone is a str")
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "args", args)

    def __hash__(self) -> int:
        return hash((self.name, *(None if isinstance(arg, list) else arg for arg in self.args)))

    def __repr__(self) -> str:
        return f"Term({', '.join(map(repr, (self.name, *self.args)))})"


class String(str):
    """Prolog's text in double quotes, which is another value than the atom that a plain `str` stands for."""

    __slots__ = ()


@dataclass(frozen=True)
class Variable:
    """A variable that has no value. Equal numbers in one row or answer are one variable."""

    number: int
