"""Deciding, for `--register`, which shifts to undo in each step."""

from hdrqc.diagnosis.pair import SampledPair
from hdrqc.diagnosis.register import Registrar, measure_registration
from hdrqc.diagnosis.undo import Registration
from hdrqc.engine.steps import Pairing, Step
from hdrqc.metrics.display import Display

_LONGEST_BACKLOG = 3.0
"""Seconds of live video waiting. Beyond this the shift is kept as it is, and not measured."""


class StepRegistrar:
    """Measures every pair, in order, so that a shift is undone from the frame on which it begins."""

    def __init__(self, display: Display) -> None:
        self._display, self._registrar = display, Registrar[Step]()

    def push(self, step: Step) -> list[tuple[Step, Registration]]:
        """Take the next step, and return those that are now decided, each with its shifts."""
        is_pair = (
            step.pairing in (Pairing.MATCHED, Pairing.UNRELATED, Pairing.DOUBTFUL) and not step.is_context
        )
        measured = None
        if is_pair and step.reference and step.backlog - step.grace < _LONGEST_BACKLOG:
            pair = SampledPair(step.reference, step.distorted, self._display)
            measured = measure_registration(pair, self._registrar.present)
        return self._registrar.push(step, measured, may_wait=step.is_context)

    def flush(self) -> list[tuple[Step, Registration]]:
        return self._registrar.flush()
