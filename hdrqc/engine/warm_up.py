"""Loading, or compiling, kernels before they are needed."""

from dataclasses import replace

import numpy as np

from hdrqc.align.costs import compile_path
from hdrqc.align.fingerprint import change_agreement, error, fingerprint
from hdrqc.align.history import FingerprintHistory
from hdrqc.checks.descriptors import describe
from hdrqc.checks.flashing import FlashCheck, cell_light
from hdrqc.diagnosis.examine import examine
from hdrqc.diagnosis.sighting import Shift
from hdrqc.diagnosis.undo import Registration
from hdrqc.engine.pipeline import Pipeline
from hdrqc.engine.plan import Plan
from hdrqc.engine.steps import Pairing, Step
from hdrqc.metrics.conversion import light_of
from hdrqc.metrics.display import Display
from hdrqc.metrics.pair import Pair
from hdrqc.video.dolby_vision import reshaped
from hdrqc.video.dynamic_metadata import Curve, Piece, Reshaping
from hdrqc.video.frame import Frame, Picture, PlaneArray
from hdrqc.video.options import Crop
from hdrqc.video.signal import Signal

_IDENTITY = tuple(np.eye(3).ravel().tolist())
_SOME_RESHAPING = Reshaping(
    (Curve((Piece(0.0, False, (0.0, 1.0, 0.0)),), 1.0),) * 3, (0.0,) * 3, *[_IDENTITY] * 2
)


def _frame(luma: PlaneArray, matrix: str = "bt2020nc") -> Frame:
    grey, signal = np.full_like(luma, 512), Signal("pq", "bt2020", matrix, "narrow", "left")
    return Frame(Picture((luma, grey, grey), 10, False, "array"), signal)


def sample_frame() -> Frame:
    return _frame(np.random.default_rng(0).integers(64, 940, (192, 192), np.uint16))


def warm_up(plan: Plan) -> None:
    """Call every kernel that this plan can call."""
    frame = sample_frame()
    noise = frame.picture.planes[0]
    nearly = noise.copy()
    nearly[0, 0] += 1
    # Every metric on a resized picture; one so close that PSNR is redone in float64; and the checks alone.
    pairs = (_frame(noise[:96, :96]), frame), (_frame(nearly, "bt709"), frame), (frame, None)
    steps = [Step(distorted, reference, Pairing.MATCHED, 25) for distorted, reference in pairs]
    for result in Pipeline(replace(plan, sample="keyframes"), threads=0, exact_light=True).run(steps):
        if result.error:
            raise result.error
    if plan.diagnoses or plan.settings.register:
        examine(frame, frame, plan.display, Registration(Shift(0.5, 0)))
    history = FingerprintHistory(1)
    history.add(made := fingerprint(frame))
    history.errors(history.in_order(), history)
    error(made, made)
    change_agreement(made, made, made, made)
    compile_path()
    flashing = FlashCheck()
    for time in (0.0, 1.0):
        flashing.check(cell_light(frame, plan.display), time)
    reshaped(frame.picture, _SOME_RESHAPING)
    describe(light_of(frame, plan.display), Crop(*frame.picture.size, 0, 0))


def warm_up_ladders() -> None:
    """Call the kernels that score against a shared reference."""
    Pair(sample_frame().shared(), sample_frame(), Display(), frozenset()).means("i")
