"""The examples in the docs run, and their tables name what the code has."""

import re
import shlex
from pathlib import Path

import pytest

from hdrqc.demo.sunset import make_clips
from hdrqc.export.gauges import SERIES
from hdrqc.findings import DEFAULT_SEVERITY
from tests.clips import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *sorted(ROOT.glob("plugins/*/README.md"))]


@pytest.mark.long
def test_examples_run(tmp_path):
    make_clips(tmp_path)
    text = "\n".join(page.read_text() for page in PAGES)
    programs = re.findall(r"```python\n(.*?)```", text, re.S)
    commands = re.findall(r"^    hdrqc ((?:compare|inspect) sunset.*)", text, re.M)
    assert programs
    assert commands
    for program in programs:
        exec(program, {})
    for command in commands:
        assert cli(*shlex.split(command)).returncode == 0, command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_finding_is_described():
    findings = "".join(
        (ROOT / "docs" / name).read_text() for name in ("compare.md", "checks.md", "tuning.md")
    )
    for finding_id, severity in DEFAULT_SEVERITY.items():
        assert re.search(rf"^\|[^|]*`{finding_id}`[^|]*\| {severity} \|", findings, re.M), finding_id


def test_the_list_of_metrics_is_what_the_table_gives():
    assert cli("metrics", "--markdown").stdout.decode() == (ROOT / "docs" / "metric-list.md").read_text()


def test_every_series_is_described():
    page = (ROOT / "docs" / "monitor.md").read_text()
    assert [name for name, *_ in SERIES if f"`hdrqc_{name}" not in page] == []
