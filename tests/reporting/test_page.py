import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest

from estimates.counts import Breakdown, FrontierPoint
from estimates.render.typesetting import mathml
from qmppi_compile.problem import example_names, load_problem
from qmppi_compile.reporting import load_report
from qmppi_compile.reporting.equations import equations

MARKUP = '<img src=x> </title> $\\x$ [/bold] {{ 7 * 7 }} "&amp;"'

# The page goes in a frame, since a headless window cannot be as narrow as a phone.
PROBE = """<!DOCTYPE html><meta charset="utf-8"><script>
function measure(frame) {
  const page = frame.contentDocument, root = page.documentElement;
  const all = selector => [...page.querySelectorAll(selector)];
  document.getElementById("result").textContent = JSON.stringify({
    overflow: root.scrollWidth - root.clientWidth,
    charts: all("svg").map(e => e.getBoundingClientRect().width),
    fractions: all("mfrac").map(e =>
      e.children[1].getBoundingClientRect().top - e.children[0].getBoundingClientRect().top),
    requests: frame.contentWindow.performance.getEntriesByType("resource").length,
    verdict: page.querySelector(".verdict strong").textContent,
  });
}
</script><pre id="result"></pre>
<iframe width="%d" height="800" onload="measure(this)" srcdoc="%s"></iframe>"""


@pytest.fixture(scope="module")
def report(guidance_report):
    return guidance_report.with_curves()


@pytest.fixture(scope="module")
def page(report):
    return report.to_html()


def test_the_page_has_every_part_and_needs_nothing_else(page):
    for chart in ("map", "steps", "toffoli", "qubits", "frontier"):
        assert f'id="chart-{chart}"' in page
    for words in ("Toffolis by expression", "Error budget", "break-even", 'id="problem"'):
        assert words in page
    assert "<script" not in page
    links = re.findall(r'(?:href|src)="([^"]*)"|url\(([^)]*)\)', page)
    assert all("".join(link).startswith(("#", "data:")) for link in links)


def test_compiled_widths_include_this_circuit(report):
    (point,) = [point for point in report.curves.widths if point.width == 24]
    assert point.toffoli == report.oracles["preparation"].toffoli


def test_a_saved_page_is_drawn_again_the_same(report, page):
    assert load_report(json.loads(json.dumps(report.to_dict()))).to_html() == page


def test_a_notebook_gets_a_fragment(report, page):
    fragment = report._repr_html_()
    assert "<html" not in fragment and fragment.strip() in page


def test_users_text_stays_text(report):
    named = replace(
        report,
        subject=replace(report.subject, name=MARKUP + "\x1b[2J"),
        breakdown=Breakdown({MARKUP: 1}, {MARKUP: 1, "$\\x$": 2}),
        certificate=report.certificate | {"evidence": MARKUP, "breakdown": {MARKUP: 1.0}},
        curves=replace(report.curves, frontier=(FrontierPoint(1, 1, MARKUP),), notes=(MARKUP,)),
    )
    page = named.to_html()
    assert "<img" not in page and page.count("</title>") == 1
    assert html.unescape(page).count(MARKUP) == 7
    assert MARKUP in str(named) and "\x1b" not in str(named)


@pytest.mark.parametrize("name", example_names())
def test_every_example_is_typeset(name):
    sides = {left.name: mathml(right) for left, right in equations(load_problem(name))}
    assert {"state", "q", "N", "λ"} <= sides.keys()
    assert not re.search("Below|AtMost|Either|where", "".join(sides.values()))


@pytest.mark.parametrize("width", [360, 1280])
def test_chromium_lays_it_out_wide_and_narrow(page, tmp_path, width):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("chromium is not on PATH")
    probe = tmp_path / "probe.html"
    probe.write_text(PROBE % (width, html.escape(page)), encoding="utf-8")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [browser, *flags, "--dump-dom", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    seen = json.loads(re.search(r'<pre id="result">(.*?)</pre>', dom)[1])
    assert seen["verdict"] == "No." and seen["overflow"] == 0 and seen["requests"] == 0
    assert len(seen["charts"]) == 10 and all(280 < chart < width for chart in seen["charts"])
    assert seen["fractions"] and all(drop > 5 for drop in seen["fractions"])
