"""Faults and warnings."""

import warnings
from collections.abc import Iterable


class Error(Exception):
    """A fault in a program, its data or a file. `str` gives the cause, the source line and the mend.

    `message` is the cause alone. `file`, `line` and `column` give its place, from 1, and are None if it has none.
    """

    message: str = ""
    file: str | None = None
    line: int | None = None
    column: int | None = None


class ParseError(Error):
    """Text that is not in the notation."""


class ProgramError(Error):
    """A program that is well formed and has no meaning, or none for the engine asked."""


class DataError(Error):
    """A value or a row that does not fit its relation."""


class FileError(Error):
    """A file that cannot be read or written."""


class EvaluationError(Error):
    """A computation with no result, such as a division by zero."""


class LimitError(Error):
    """A limit on time or memory ended the work."""


class EmdenWarning(UserWarning):
    """Something doubtful in a program or its data."""


KINDS: dict[str, type[Error]] = {
    "Syntax": ParseError,
    "Program": ProgramError,
    "Data": DataError,
    "File": FileError,
    "Evaluation": EvaluationError,
    "Limit": LimitError,
}


def of_kind(kind: str, text: str, message: str | None = None, place: tuple[str, int, int] | None = None) -> Error:
    """Make the exception for one of the engine's kinds of error."""
    error = KINDS.get(kind, Error)(text)
    error.message = message or text
    if place:
        error.file, error.line, error.column = place
    return error


def warn(texts: Iterable[str]) -> None:
    """Issue warnings at the line that called the caller."""
    for text in texts:
        warnings.warn(text, EmdenWarning, stacklevel=3)
