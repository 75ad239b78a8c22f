"""How large the page of a two-hour comparison at 60 Hz is, and how soon Chromium has drawn all of it.

Its pictures are those of the clips' worst moments, and its scores are theirs, repeated with noise.
"""

import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
from playwright.sync_api import Browser, sync_playwright

from benchmarks import common
from hdrqc.engine.comparison import Comparison
from hdrqc.engine.moments import WorstMoments
from hdrqc.engine.plan import Plan
from hdrqc.engine.result import Report
from hdrqc.engine.score_table import ScoreTable
from hdrqc.engine.scorer import FrameScores
from hdrqc.engine.settings import Settings
from hdrqc.report.html.comparison import comparison_page
from hdrqc.video.options import InputOptions

MOST_MEGABYTES, MOST_SECONDS = 10, 2
_QUIETLY = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"


@contextmanager
def chromium(path: str | None) -> Iterator[Browser]:
    with sync_playwright() as playwright:
        flags = [f"--{flag}" for flag in (*_QUIETLY.split(), "disable-sync")]
        with playwright.chromium.launch(executable_path=path, args=flags) as browser:
            yield browser


def two_hours_of(report: Report, spikes: dict[int, dict[str, float]]) -> Report:
    """`spikes` are scores to be planted, by frame."""
    table, frames = ScoreTable(report.metrics), list(report.frames)
    for k, gain in enumerate(np.random.default_rng(0).uniform(0.98, 1, 2 * 3600 * 60).tolist()):
        scores = {name: gain * score for name, score in frames[k % len(frames)].scores.items()}
        table.append(FrameScores(k, k, k / 60, {}, scores | spikes.get(k, {})))
    return replace(report, frames=table)


def pages_of(ref: Path, dist: Path, spikes: dict[int, dict[str, float]]) -> dict[str, str]:
    plan = Plan.of(Settings())
    worst = WorstMoments(plan, 3)
    with Comparison(ref, dist, plan.settings, InputOptions(), InputOptions(), on_pair=worst.offer) as run:
        list(run)
        report = run.report()
    return {
        "the clip": comparison_page(report, worst, plan.display),
        "two hours": comparison_page(two_hours_of(report, spikes), worst, plan.display),
    }


def seconds_to_draw(browser: Browser, file: Path) -> float:
    """In a new context, so that nothing is cached."""
    with browser.new_context() as context:
        page = context.new_page()
        page.wait_for_timeout(1500)  # For Chromium to finish starting the tab.
        began = time.perf_counter()
        page.goto(file.as_uri())
        page.wait_for_function("document.body.dataset.ready")
        return time.perf_counter() - began


def main() -> int:
    given = common.parser(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as name, chromium(shutil.which("chromium")) as browser:
        for label, text in pages_of(*common.begin(given.clips, Path(name)), {}).items():
            (file := Path(name, "page.html")).write_text(text)
            times, megabytes = [seconds_to_draw(browser, file) for _ in range(5)], file.stat().st_size / 1e6
            print(
                f"{label}: {megabytes:.1f} MB, {median(times):.2f} s ({min(times):.2f} to {max(times):.2f})"
            )
    print(f"Targets for two hours: under {MOST_MEGABYTES} MB and {MOST_SECONDS} s")
    return int(megabytes >= MOST_MEGABYTES or median(times) >= MOST_SECONDS)


if __name__ == "__main__":
    raise SystemExit(main())
