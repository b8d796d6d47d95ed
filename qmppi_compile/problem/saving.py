"""Writing a problem file, with its arrays and tables in one file beside it."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from qmppi_compile.errors import ProblemError
from qmppi_compile.files import atomic_path, check_writable, fingerprint, write_text
from qmppi_compile.problem import limits
from qmppi_compile.problem.data import ProblemData
from qmppi_compile.problem.definition import to_keywords
from qmppi_compile.problem.language.printer import quoted
from qmppi_compile.problem.messages import located, refusing, shown
from qmppi_compile.problem.reading.as_written import resolved
from qmppi_compile.problem.reading.stray_keys import check_stray_keys
from qmppi_compile.problem.reading.toml_text import read_toml


def save(problem: ProblemData, path: str | os.PathLike[str]) -> None:
    """`Problem.save`. The data file is named by its contents, so no other file loses its data."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise ProblemError(f"save takes a path, not {shown(path)}")
    path, exact = Path(path).expanduser(), problem.exact
    keywords, cells, sections = resolved(to_keywords(exact)), dict[str, np.ndarray](), []
    stored: dict[str, Any] = {"arrays": exact.arrays, "tables": exact.tables}
    for key, data in stored.items():
        for name, each in data.items():
            # A table whose values were written with names keeps them.
            if (key, quoted(name), "values") not in exact.dependent:
                sections.append(section := keywords[key][quoted(name)])
                section.pop("packed" if "packed" in section else "values")
                section["key"] = f"data_{len(cells)}"
                cells[section["key"]] = each.values
    digest = fingerprint([repr(x.identity) for data in stored.values() for x in data.values()])
    beside = path.with_name(f"{path.stem}.{digest[:8]}.npz")
    for section in sections:
        section["file"] = beside.name
    for key, unlimited in ("input_min", -np.inf), ("input_max", np.inf):
        if isinstance(keywords.get(key), list):
            keywords[key] = [unlimited if each is None else each for each in keywords[key]]
    with located(f"cannot write {path}"):
        text = _text(keywords)
    check_writable(path)
    is_new = bool(cells) and not beside.exists()
    if cells and not _holds(beside, cells):
        with atomic_path(beside) as temporary:
            np.savez_compressed(temporary, **cells)  # type: ignore[arg-type]
    try:
        write_text(path, text)
    except BaseException:
        if is_new:
            beside.unlink()
        raise


def _text(keywords: dict[str, Any]) -> str:
    """Raises ProblemError if it could not be read back."""
    with refusing("a name is not valid Unicode", UnicodeError):
        text = tomli_w.dumps(keywords)
        size = len(text.encode())
    if size > limits.FILE_BYTES:
        raise ProblemError(f"it would pass the limit of {limits.FILE_BYTES // 2**20} MiB")
    check_stray_keys(read_toml(text))
    return text


def _holds(path: Path, cells: dict[str, np.ndarray]) -> bool:
    try:
        with np.load(path) as stored:
            return all(np.array_equal(stored[key], values) for key, values in cells.items())
    except Exception:  # A damaged archive can raise anything.
        return False
