import json
from pathlib import Path

import pytest

from qmppi_compile.errors import QmppiError
from qmppi_compile.reporting import load_report

from ..released.observing import differences

SCHEMA_1 = Path(__file__).parent / "data" / "schema-1.json"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_report_loads_back_whole(guidance_report, tmp_path, encoding):
    path = tmp_path / "report.json"
    path.write_text(json.dumps(guidance_report.to_dict(), ensure_ascii=False), encoding=encoding)
    loaded = load_report(path)
    assert loaded == guidance_report and str(loaded) == str(guidance_report)


def test_a_schema_1_file_still_loads_prints_and_renders():
    report = load_report(SCHEMA_1)
    stored = json.loads(SCHEMA_1.read_text())
    horizon = report.crossover.horizons[0]
    assert (horizon.draw_bits, horizon.log10_rarest) == (1, pytest.approx(-0.30103))
    assert list(differences(stored, report.to_dict())) == []
    assert "guidance? No." in str(report)
    assert "rollouts a second\n" in str(report)
    page = report.to_html()
    assert 'id="chart-map"' in page and 'id="problem"' in page and "saved without" in page


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.update(schema=2), "schema is 2"),
        (lambda data: data.pop("schema"), "not a report"),
        (lambda data: data["physical"].pop("hardware"), "physical.hardware is missing"),
        (lambda data: data["oracles"]["cost"].update(t="many"), "oracles.cost.t cannot be 'many'"),
        (lambda data: data["physical"]["hardware"].update(cycle_seconds=0), "cycle_seconds must"),
        (lambda data: data["certificate"].pop("grade"), "certificate.grade"),
    ],
)
def test_damage_is_named(change, message):
    data = json.loads(SCHEMA_1.read_text())
    change(data)
    with pytest.raises(QmppiError, match=message):
        load_report(data)


def test_a_missing_or_truncated_file_is_named(tmp_path):
    path = tmp_path / "report.json"
    with pytest.raises(QmppiError, match="cannot read .*report.json"):
        load_report(path)
    path.write_text(SCHEMA_1.read_text()[:500])
    with pytest.raises(QmppiError, match="cannot load .*report.json"):
        load_report(path)
