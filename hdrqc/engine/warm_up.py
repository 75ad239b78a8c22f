"""Loading, or compiling, kernels before they are needed."""

import numpy as np

from hdrqc.align.fingerprint import error, fingerprint
from hdrqc.align.history import History
from hdrqc.checks.descriptors import describe
from hdrqc.checks.measure import Survey
from hdrqc.engine.plan import Plan
from hdrqc.engine.scorer import Job, Scorer
from hdrqc.media.frame import Frame, Picture, Plane
from hdrqc.media.options import Crop
from hdrqc.media.signal import Signal
from hdrqc.metrics.conversion import light_of


def _frame(luma: Plane, matrix: str = "bt2020nc") -> Frame:
    grey = np.full_like(luma, 512)
    return Frame(
        Picture((luma, grey, grey), 10, False, "array"), Signal("pq", "bt2020", matrix, "narrow", "left")
    )


def warm_up(plan: Plan) -> None:
    """Call every kernel that this plan can call."""
    noise = np.random.default_rng(0).integers(64, 940, (192, 192), np.uint16)
    nearly = noise.copy()
    nearly[0, 0] += 1
    scorer, frame = Scorer(plan.metrics, plan.display), _frame(noise)
    scorer.score(Job(frame, _frame(noise[:96, :96]), True))
    scorer.score(Job(frame, _frame(nearly, "bt709"), False))  # So close that PSNR is redone in float64.
    history = History(1)
    history.add(made := fingerprint(frame))
    history.errors(history.in_order(), history)
    error(made, made)
    Survey(frame, plan.display, plan.profile).exact()
    describe(light_of(frame, plan.display), Crop(*frame.picture.size, 0, 0))
