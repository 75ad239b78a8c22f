"""The three parameters of the perceptual transform of Ye, Perez-Ortiz and Mantiuk (2018).

Between close knots any curve is a line, so a pair's squared error is a quadratic form in the curve's values
at the knots. Each pair is read once, for that form, and a trial of three parameters then takes no picture.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize

from hdrqc import options
from hdrqc.color import pq, tpt
from hdrqc.color.arrays import Floats, Floats32
from hdrqc.config import Item
from hdrqc.engine.comparison import Comparison
from hdrqc.engine.plan import Plan
from hdrqc.engine.sampling import Sampler
from hdrqc.engine.scorer import FrameScores, PairJob
from hdrqc.errors import HdrqcError, UsageError
from hdrqc.io.location import files_of, is_url, resolve_path
from hdrqc.metrics.metric import PSNR_CAP
from hdrqc.metrics.pair import Pair
from hdrqc.study.agreement import pearson
from hdrqc.study.options import READING
from hdrqc.study.sheet import Sheet
from hdrqc.study.training import Examples, RowMask, TrainedModel
from hdrqc.tables import Record, key_of
from hdrqc.threads import usable_cores

_KNOTS_PER_DECADE = 10
KNOTS = np.logspace(-5, 4, 9 * _KNOTS_PER_DECADE + 1)
_BOUNDS = [(np.log(0.1), np.log(10))] * 3
"""The paper's range for each parameter, as logarithms."""
_TIE_BREAK = 1e-3  # The weight of Pearson's correlation, small so that it mainly breaks ties in SROCC.


def error_form(reference: Floats32, distorted: Floats32) -> Floats:
    """Return the flattened matrix F for which v F v is the MSE after a curve with values v at `KNOTS`."""
    terms = []
    for sign, luminance in ((1, reference), (-1, distorted)):
        clipped = np.clip(luminance.ravel(), KNOTS[0], KNOTS[-1])
        place = _KNOTS_PER_DECADE * np.log10(clipped / KNOTS[0], dtype=float)
        below = np.clip(place.astype(np.int64), 0, len(KNOTS) - 2)
        terms += [(below, sign * (below + 1 - place)), (below + 1, sign * (place - below))]
    size = len(KNOTS)
    sums = (np.bincount(i * size + j, a * b, size**2) for (i, a), (j, b) in product(terms, terms))
    return np.asarray(sum(sums) / reference.size)


def psnrs(forms: Floats, encode: Callable[[Floats], Floats]) -> Floats:
    """Return each pair's PSNR in dB after the curve `encode`, from its error form."""
    values = encode(KNOTS)
    errors = forms @ np.outer(values, values).ravel() / encode(np.array(pq.PEAK)) ** 2
    return np.asarray(-10 * np.log10(np.maximum(errors, 10 ** (-PSNR_CAP / 10))))


def _form_of_row(record: Record, sheet: Sheet, folder: Path, values: Mapping[str, Any]) -> Floats:
    """Return a row's error form, averaged over one frame a second. Its cells may hold input options."""
    known = options.by_key(READING)
    filled = ((key_of(name), cell) for name, cell in record.cells.items() if cell)
    cells = {key: Item(cell, str(sheet.path), record.line) for key, cell in filled}
    of_row = options.read_options({key: item for key, item in cells.items() if key in known}, READING)
    settings, ref, dist = options.combine(values, of_row)
    # One thread keeps the pairs in order.
    settings = replace(settings, metrics="pq_psnr", checks=False, threads=1)
    display, forms = Plan.of(settings).display, list[Floats]()
    sampler = Sampler("interval")

    def add_form(job: PairJob, _: FrameScores) -> None:
        if sampler.takes(job.distorted) or not forms:
            pair = Pair(job.reference, job.distorted, display, frozenset())
            forms.append(error_form(pair.luminance(0), pair.luminance(1)))

    try:
        if not {"reference", "distorted"} <= cells.keys():
            raise UsageError("it needs a file under reference and one under distorted")
        paths = [resolve_path(cells[role].value, folder) for role in ("reference", "distorted")]
        if missing := [path for path in paths if not (is_url(path) or any(map(Path.exists, files_of(path))))]:
            raise UsageError(f"{missing[0]}: no such file; --root says where the table's paths start")
        report = Comparison(paths[0], paths[1], settings, ref, dist, on_pair=add_form).finish()
        if problems := [one.message for one in report.findings if one.severity == "error"]:
            raise UsageError(problems[0])
    except HdrqcError as error:
        raise UsageError(f"{sheet.path}, line {record.line}: {error}") from None
    return np.asarray(np.mean(forms, axis=0))


def read_forms(sheet: Sheet, wanted: RowMask, root: str | None, values: Mapping[str, Any]) -> Floats:
    """Read each row's videos and return its error form, or NaN for a row that is not `wanted`."""
    if not (sheet.find("reference") and sheet.find("distorted")):
        need = "fit transform reads pictures, from the columns reference and distorted"
        raise UsageError(f"{sheet.path}: {need}")
    folder = Path(root) if root else sheet.path.parent

    def read(row: int) -> Floats:
        if not wanted[row]:
            return np.full(len(KNOTS) ** 2, np.nan)
        return _form_of_row(sheet.records[row], sheet, folder, values)

    pool = ThreadPoolExecutor(values.get("threads") or usable_cores())
    try:
        return np.array(list(pool.map(read, range(len(sheet)))))
    finally:
        pool.shutdown(wait=False)  # Ctrl-C must not wait for a row's whole video.


def train(examples: Examples, seed: int) -> TrainedModel:
    """Fit the three parameters. Trials are cheap, so differential evolution replaces the Bayesian search."""
    each = examples.by_dataset()

    def loss(logs: Floats) -> float:
        scores = psnrs(examples.inputs, tpt.of_shape(*np.exp(logs)))
        linear = sum(pearson(scores[rows], examples.mos[rows]) for rows in each)
        return -examples.srocc(scores) - _TIE_BREAK * linear

    found = optimize.differential_evolution(
        loss, _BOUNDS, maxiter=40, popsize=12, tol=1e-7, polish=False, seed=seed
    )
    shape = np.exp(found.x).tolist()
    return TrainedModel({"shape": shape}, lambda forms: psnrs(forms, tpt.of_shape(*shape)))
