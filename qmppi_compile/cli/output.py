"""Results go to standard output. Progress, notices and errors go to standard error."""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from rich.console import Console

from qmppi_compile.errors import QmppiError

# All but the tab and the newline.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def console(*, stderr: bool = False) -> Console:
    """A console that never reads text as markup, so that users' names print as they are."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def print_text(text: object) -> None:
    """Print a result with its own line breaks."""
    print(printable(str(text)))


def show(result: object) -> None:
    """Print in colour and to the width of a terminal, and as plain text anywhere else."""
    screen = console()
    if screen.is_terminal:
        screen.print(result)
    else:
        print(result)


def print_json(value: object) -> None:
    """Print a result as strict JSON."""
    from estimates.records import json_text  # Only once it is known not to be shadowed.

    print(json_text(value), end="")


def chosen_format(**flags: bool) -> str | None:
    """The one of "json", "csv" and "latex" whose flag was given, if any."""
    chosen = [name for name, is_given in flags.items() if is_given]
    if len(chosen) > 1:
        raise QmppiError(f"--{chosen[0]} and --{chosen[1]} exclude each other. Give one of them.")
    return chosen[0] if chosen else None


def print_as(format: str | None, result: Any) -> None:
    """Print a report or a sweep in the chosen format, or else as text."""
    if format is None:
        show(result)
    elif format == "json":
        print_json(result.to_dict())
    else:
        text = result.to_csv() if format == "csv" else result.to_latex()
        print(text.replace("\r\n", "\n"), end="")


def print_document(record: object) -> None:
    """Print a result as strict JSON, under the schema's version."""
    from estimates.records import document

    print_json(document(record))


def notice(message: object) -> None:
    """Print a line on standard error, if that can be written."""
    if sys.stderr is not None:
        try:
            print(printable(str(message)), file=sys.stderr, flush=True)
        except OSError:
            _discard(sys.stderr)


def printable(text: str) -> str:
    """Text with its control characters escaped, so that a file cannot drive the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


class ClosedPipeError(QmppiError):
    """The program that reads standard output has gone."""


class CheckedOutput:
    """Standard output, on which a failed write is a `QmppiError`.

    Click and Rich would each take a broken pipe for a reason to exit without a word.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._checked():
            return self._stream.write(text)

    def writelines(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.write(line)

    def flush(self) -> None:
        with self._checked():
            self._stream.flush()

    @contextmanager
    def _checked(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            _discard(self._stream)
            kind = ClosedPipeError if isinstance(error, BrokenPipeError) else QmppiError
            raise kind(f"cannot write standard output: {error.strerror or error}") from error


def _discard(stream: TextIO) -> None:
    """Drop what is buffered, or Python would try it again as it exits, and complain."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
