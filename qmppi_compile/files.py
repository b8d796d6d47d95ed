"""Writing files so that nothing is left half written, and no input is replaced."""

import hashlib
import json
import os
import secrets
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from qmppi_compile.errors import QmppiError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_IMAGES = ("png", "svg", "pdf", "jpg", "jpeg")
# The real path of every file that was read as input. It is kept for the whole process, since a
# problem holds no path, and a script may write long after it has loaded.
_inputs: set[str] = set()


def note_read(path: str | os.PathLike[str]) -> None:
    """Record that a file is an input, which no output may replace."""
    _inputs.add(os.path.realpath(path))


@contextmanager
def separate_inputs() -> Iterator[None]:
    """A block, such as one command, in which only the files that it reads itself are inputs."""
    earlier = _inputs.copy()
    _inputs.clear()
    try:
        yield
    finally:
        _inputs.clear()
        _inputs.update(earlier)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse an output's path, which a command does before the work that would fill it.

    Raises:
        QmppiError: It leads to an input, by any link, or no file can be written there.
    """
    target = os.path.realpath(path)
    folder = os.path.dirname(target)
    if os.path.exists(target):
        if not os.path.isfile(target):
            raise QmppiError(f"cannot write {path}: it is not a regular file")
        for source in _inputs.copy():
            if os.path.exists(source) and os.path.samefile(source, target):
                raise QmppiError(
                    f"cannot write {path}: that would replace {os.path.basename(source)}, which "
                    "was read as input. Give the output another name."
                )
    if not os.path.isdir(folder):
        raise QmppiError(f"cannot write {path}: there is no folder {Path(path).parent}")
    if not os.access(folder, os.W_OK):
        raise QmppiError(f"cannot write {path}: its folder is read-only")


def writable_folder(path: str | os.PathLike[str]) -> Path:
    """Make a folder if need be, which a command does before the work that would fill it.

    Raises:
        QmppiError: No file can be written there.
    """
    try:
        os.makedirs(path, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise QmppiError(f"cannot write into the folder {path}: {error.strerror}") from error
    return Path(path)


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds.

    A file that is replaced keeps its mode, and its owner and group as far as the system allows.

    Raises:
        QmppiError: The file cannot be written, or is an input.
    """
    check_writable(path)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        old = target.stat() if target.exists() else None
        # The old file may be private, so the new one is too until it has the same mode.
        temporary.touch(0o600 if old else 0o666, exist_ok=False)
        try:
            yield temporary
            if old:
                _copy_permissions(old, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise QmppiError(f"cannot write {path}: {error.strerror or error}") from error
    # An input may have been here, and have been moved away since.
    _inputs.discard(str(target))


def _copy_permissions(old: os.stat_result, path: Path) -> None:
    if hasattr(os, "chown"):
        # Any member may give a file to a group, but only the superuser to another owner.
        with suppress(OSError):
            os.chown(path, -1, old.st_gid)
            os.chown(path, old.st_uid, -1)
    if stat.S_IMODE(path.stat().st_mode) != stat.S_IMODE(old.st_mode):
        path.chmod(stat.S_IMODE(old.st_mode))


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def fingerprint(value: object) -> str:
    """A file name that changes with any part of some plain JSON data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def plot_format(path: str | os.PathLike[str]) -> str:
    """The image format that a file's suffix names.

    Raises:
        QmppiError: It names none.
    """
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _IMAGES:
        raise QmppiError(f"cannot plot to {path}: its suffix must be one of {', '.join(_IMAGES)}")
    return suffix


def save_figure(figure: "Figure", path: str | os.PathLike[str], dpi: int = 110) -> None:
    """Write the figure atomically."""
    kind = plot_format(path)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=dpi)
