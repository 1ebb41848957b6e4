"""A logic engine: it computes the least model of a Prolog or Datalog program.

>>> import emden
>>> program = emden.Program("path(X, Y) :- edge(X, Y). path(X, Z) :- path(X, Y), edge(Y, Z).")
>>> list(program.run({"edge": [("a", "b"), ("b", "c")]})["path"])
[('a', 'b'), ('a', 'c'), ('b', 'c')]
"""

from ._errors import DataError, EmdenWarning, Error, EvaluationError, FileError, LimitError, ParseError, ProgramError
from ._live import Change, Live
from ._model import Model, Relation
from ._native import __version__ as __version__
from ._program import Program
from ._reports import Explanation, Report
from ._terms import String, Term, Variable

__all__ = [
    "Change",
    "DataError",
    "EmdenWarning",
    "Error",
    "EvaluationError",
    "Explanation",
    "FileError",
    "LimitError",
    "Live",
    "Model",
    "ParseError",
    "Program",
    "ProgramError",
    "Relation",
    "Report",
    "String",
    "Term",
    "Variable",
]
