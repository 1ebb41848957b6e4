"""Reading a program, and all that can be done with one."""

from __future__ import annotations

import inspect
import itertools
import os
from collections.abc import Callable, Generator, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

from . import _native
from ._errors import warn
from ._facts import Facts, relations
from ._live import Live
from ._model import Model
from ._reports import Explanation, Report

if TYPE_CHECKING:
    from typing_extensions import Unpack

Path: TypeAlias = str | os.PathLike[str]
Engine: TypeAlias = Literal["fixpoint", "tables", "dataflow"]
ENGINES = ("fixpoint", "tables", "dataflow")


class Reading(TypedDict, total=False):
    """The command's options for reading a program, and Python functions for it to call."""

    functions: Mapping[str, Callable[..., Any]]
    dialect: Literal["prolog", "procedural", "souffle"]
    include_dir: Path | Iterable[Path]
    macros: Mapping[str, object]
    pragmas: Mapping[str, object]
    library_dir: Path | Iterable[Path]
    libraries: str | Iterable[str]
    legacy: bool
    word_size: Literal[32, 64]
    no_warn: bool


class Limits(TypedDict, total=False):
    """The folder of the inputs that are not given, the number of threads, and limits in seconds and in bytes."""

    fact_dir: Path | None
    jobs: int | None
    timeout: float | None
    max_memory: int | str | None


def refuse_unknown(given: Iterable[str], known: type) -> None:
    for name in given:
        if name not in known.__annotations__:
            raise TypeError(f"unexpected keyword {name!r}; there are {', '.join(known.__annotations__)}")


def chosen(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    if value not in choices:
        raise ValueError(f"{name} is {value!r}, and must be one of {', '.join(map(repr, choices))}")
    return value


def several(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | os.PathLike) else list(value)


def arity(function: Callable[..., Any]) -> int | None:
    """Give the number of a function's arguments, unless it takes more than one number of them."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    positional = [it for it in parameters if it.kind not in (it.KEYWORD_ONLY, it.VAR_KEYWORD)]
    is_fixed = all(it.kind != it.VAR_POSITIONAL and it.default is it.empty for it in positional)
    return len(positional) if is_fixed else None


def size(amount: int | str | None) -> int | None:
    """Give the bytes in an amount such as "512M"."""
    if not isinstance(amount, str):
        return amount
    text = amount.upper().removesuffix("B").removesuffix("I")
    power = " KMGT".find(text[-1:])
    return int(float(text[:-1]) * 1024**power if power > 0 else float(text))


class Program:
    """A program in Prolog's notation, Soufflé's or the procedural one.

    Each method takes its facts as a mapping from a relation's name to a frame or some rows, or as a folder of files.
    Each takes `jobs`, `timeout`, `max_memory` and `fact_dir`, as the command does.
    """

    def __init__(self, text: str, **options: Unpack[Reading]) -> None:
        """Read a program from its text. `functions` are called by their names within `is`, or as `@name`."""
        warn(self._read(text, "", options))

    @classmethod
    def read(cls, path: Path, **options: Unpack[Reading]) -> Program:
        """Read a program from a file. Its inputs are looked for where the command would look."""
        program = cls.__new__(cls)
        warn(program._read(None, path, options))
        return program

    def _read(self, text: str | None, path: Path, options: Reading) -> list[str]:
        refuse_unknown(options, Reading)
        self._quiet = options.get("no_warn", False)
        reading = {
            "dialect": chosen("dialect", options.get("dialect"), (None, "prolog", "procedural", "souffle")),
            "include_dirs": several(options.get("include_dir", ())),
            "macros": [(name, str(value)) for name, value in options.get("macros", {}).items()],
            "pragmas": [(name, str(value)) for name, value in options.get("pragmas", {}).items()],
            "library_dirs": several(options.get("library_dir", ())),
            "libraries": several(options.get("libraries", ())),
            "legacy": options.get("legacy", False),
            "wide_words": chosen("word_size", options.get("word_size", 32), (32, 64)) == 64,
            "no_warn": self._quiet,
        }
        functions = [(name, arity(function), function) for name, function in options.get("functions", {}).items()]
        self._program = _native.Program(text, path, reading, functions)
        return self._told(self._program.warnings())

    def _told(self, warnings: list[str]) -> list[str]:
        return [] if self._quiet else warnings

    def _job(
        self,
        facts: Facts,
        limits: Limits,
        outputs: str | Iterable[str] = (),
        engine: str = "fixpoint",
        max_rounds: int | None = None,
    ) -> _native.Job:
        refuse_unknown(limits, Limits)
        settings = {
            "folder": limits.get("fact_dir") if facts is None or isinstance(facts, Mapping) else os.fspath(facts),
            "outputs": several(outputs),
            "engine": chosen("engine", engine, ENGINES),
            "threads": limits.get("jobs") or 0,
            "timeout": limits.get("timeout"),
            "max_memory": size(limits.get("max_memory")),
            "max_rounds": max_rounds,
        }
        return _native.Job(self._program, relations(facts), settings)

    def run(
        self,
        facts: Facts = None,
        *,
        outputs: str | Iterable[str] = (),
        engine: Engine = "fixpoint",
        max_rounds: int | None = None,
        **limits: Unpack[Limits],
    ) -> Model:
        """Compute the least model. `outputs` take the place of the program's own."""
        job = self._job(facts, limits, outputs, engine, max_rounds)
        model = job.model()
        warn(self._told(model.warnings()))
        return Model(model, job)

    def query(
        self,
        goal: str,
        facts: Facts = None,
        *,
        values: Mapping[str, Any] | None = None,
        limit: int | None = None,
        strategy: Literal["dfs", "bfs", "tabled"] | None = None,
        engine: Literal["machine"] | Engine = "machine",
        **limits: Unpack[Limits],
    ) -> Generator[dict[str, Any], None, None]:
        """Give the answers to a goal as they are found, each a dict from a variable's name to its value.

        `values` gives some of the goal's variables their values. Those are left out of the answers.
        """
        how = chosen("strategy", strategy, (None, "dfs", "bfs", "tabled") if engine == "machine" else (None,))
        job = self._job(facts, limits, engine="fixpoint" if engine == "machine" else engine)
        answers = job.query(goal, list((values or {}).items()), (how or "") if engine == "machine" else "model")

        def each() -> Generator[dict[str, Any], None, None]:
            try:
                yield from itertools.islice(iter(answers.next, None), limit)
                warn(self._told(answers.warnings()))
            finally:
                answers.close()

        return each()

    def check(
        self,
        facts: Facts = None,
        *,
        goal: str | None = None,
        whole: bool = False,
        seed: int = 0,
        outputs: str | Iterable[str] = (),
        engine: Engine = "fixpoint",
        **limits: Unpack[Limits],
    ) -> Report:
        """Confirm the model, or the answers to a goal, with the top-down machine. `whole` takes no samples."""
        verdict, text, warnings = self._job(facts, limits, outputs, engine).check(goal, whole, seed)
        warn(self._told(warnings))
        return Report(verdict, text)

    def why(self, fact: str, facts: Facts = None, **limits: Unpack[Limits]) -> Explanation:
        """Prove a fact, or say where each clause fails. This works on an endless model too."""
        holds, text, nodes, warnings = self._job(facts, limits).why(fact, [])
        warn(self._told(warnings))
        return Explanation(holds, text, nodes)

    def live(self, facts: Facts = None, *, outputs: str | Iterable[str] = (), **limits: Unpack[Limits]) -> Live:
        """Compute the model on the dataflow engine, and keep it up to date. The limits hold for each commit."""
        live = self._job(facts, limits, outputs).live()
        warn(self._told(live.warnings()))
        return Live(live)
