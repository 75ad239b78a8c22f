"""The page of `evaluate`."""

from collections.abc import Mapping, Sequence

import numpy as np

from hdrqc.color.arrays import Floats
from hdrqc.report import study
from hdrqc.report.html.page import render
from hdrqc.report.words import Json, Rows

_MOST_POINTS = 60_000  # For all the plots together. More would make the page large and slow.


def _f_test_matrix(report: Json) -> Rows:
    names, signs = list(report["metrics"]), dict[tuple[str, str], str]()
    for test in report["f_tests"]:
        ahead, behind = ("better", "worse") if test["significant"] else ("=", "=")
        signs |= {(test["better"], test["worse"]): ahead, (test["worse"], test["better"]): behind}
    rows = [[row, *(signs.get((row, column), "") for column in names)] for row in names]
    return [["Metric", *names], *rows]


def evaluation_page(
    report: Json, names: Sequence[str], mos: Floats, plots: Mapping[str, tuple[Floats, tuple[Floats, Floats]]]
) -> str:
    """Return the page's HTML. `plots` has each metric's scores, and the x and y of its fitted curve."""
    charts = []
    for name, (scores, curve) in plots.items():
        rows = np.flatnonzero(~np.isnan(scores + mos))
        step, figures = -(-len(rows) * len(plots) // _MOST_POINTS), report["metrics"][name]
        part = f"; one row in {step} is drawn" if step > 1 else ""
        about = f"SROCC {figures['srocc']:.3f}, PLCC {figures['plcc']:.3f}; MOS is upwards{part}"
        points = [[float(scores[row]), round(float(mos[row]), 4), names[row][-80:]] for row in rows[::step]]
        charts.append({"title": name, "about": about, "points": points, "curve": [a.tolist() for a in curve]})
    return render("evaluation", report=report, study=study, charts=charts, matrix=_f_test_matrix(report))
