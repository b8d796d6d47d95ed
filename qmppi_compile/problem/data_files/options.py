"""The keys of a section that say how its data is read."""

from typing import NamedTuple


class ReadOptions(NamedTuple):
    """Each is None where the user has left it to be seen from the file.

    Attributes:
        columns: The columns of a CSV file to keep, by name or by position in the file from 0.
        header: Whether a CSV file has a header.
        decimal: The decimal mark of a CSV file.
        missing: The value of a cell that has none. Without it such a cell is refused.
        axes: "labels" if the first row and column are coordinates. With two columns the first is.
    """

    columns: list[str | int] | None = None
    header: bool | None = None
    decimal: str | None = None
    missing: float | None = None
    axes: str | None = None


NO_OPTIONS = ReadOptions()
CSV_KEYS = ("columns", "header", "decimal")
MISSING_ADVICE = "Set missing = NUMBER to give such cells a value, which may be inf."
