"""The report: findings that can be printed, shown as a page, saved and read back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from estimates.errors import refusal
from estimates.findings import Findings
from estimates.records import SCHEMA, document, from_json
from estimates.render import report_tables
from estimates.render.terminal import plain_text, renderable


@dataclass(frozen=True, repr=False)
class Report(Findings):
    """Counts, certificate, crossover and physical cost, with a verdict.

    Printing it gives text, a notebook shows the page, and `to_dict` gives strict JSON.
    """

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON. `symbolic`, `curves` and `race` appear only if they were computed."""
        absent = [key for key in ("symbolic", "curves", "race") if getattr(self, key) is None]
        return {key: value for key, value in document(self).items() if key not in absent}

    def to_latex(self) -> str:
        """Its tables, for a paper: oracles, expressions, the update's circuits and formulas."""
        return report_tables.latex(self)

    def to_csv(self) -> str:
        """Its counts as one sheet."""
        return report_tables.csv(self)

    @classmethod
    def from_dict(cls, data: Any) -> "Report":
        """Read what `to_dict` wrote.

        Raises:
            ValueError: It is not a report of this schema.
        """
        if not isinstance(data, Mapping) or "schema" not in data:
            raise refusal("it has no 'schema' key, so it is not a report")
        if data["schema"] != SCHEMA:
            raise refusal(f"its schema is {data['schema']!r}, and this version reads {SCHEMA}")
        report: Report = from_json(cls, dict(data), "report")
        for key, kind in _CERTIFICATE_FIELDS.items():
            from_json(kind, report.certificate.get(key), f"report.certificate.{key}")
        return report

    def with_curves(self) -> "Report":
        """A copy that holds its charts' data, so that its JSON can draw the whole page again."""
        if self.curves is not None or self.sources is None:
            return self
        return replace(self, curves=self.sources.curves())

    def to_html(self) -> str:
        """One self-contained page."""
        return self._page("page.html")

    def _repr_html_(self) -> str:
        return self._page("report.html")

    def _page(self, template: str) -> str:
        from estimates.render.page import render  # Only a page is worth importing Matplotlib for.

        return render(self.with_curves(), template)

    def __rich__(self) -> Any:
        return renderable(self)

    def __str__(self) -> str:
        return plain_text(self)

    def __repr__(self) -> str:
        answer = self.verdict.answer if self.verdict else "the counts alone"
        return f"<Report on {self.subject.name!r}: {answer}>"


_CERTIFICATE_FIELDS: dict[str, Any] = {
    "grade": str,
    "eta": float | None,
    "eta_sup": float | None,
    "cost_error": float | None,
    "evidence": str,
    "assumptions": tuple[str, ...],
    "breakdown": dict[str, float | None],
}
