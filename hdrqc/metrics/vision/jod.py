"""The viewers' scale: just-objectionable differences (JOD), and hdrqc's grades on it."""

from statistics import NormalDist
from typing import Any

import numpy as np

PERFECT = 10.0
GRADES = {"transparent": 9.8, "high": 9.5, "good": 9.0, "fair": 8.0}
"""The JOD from which each grade is given. These limits are hdrqc's own; below the last is "poor"."""
_GAIN, _EXPONENT = 0.0439569391, 0.9302042723
_KNEE = 0.1
"""Below this Q the scale is a straight line."""
_SLOPE = _GAIN * _KNEE ** (_EXPONENT - 1)
_ONE_JOD = NormalDist().inv_cdf(0.75)


def of_squared_q(squared_q: Any) -> Any:
    """Return the JOD of the square of ColorVideoVDP's Q, for a number or an array."""
    q = np.sqrt(squared_q)
    return PERFECT - np.minimum(_GAIN * q**_EXPONENT, _SLOPE * q)


def squared_q(jod: Any) -> Any:
    """Return the square of the Q that gives this JOD. It is what averages over time."""
    loss = np.maximum(PERFECT - jod, 0)
    return np.maximum((loss / _GAIN) ** (1 / _EXPONENT), loss / _SLOPE) ** 2


def grade_of(jod: float) -> str:
    return next((grade for grade, lowest in GRADES.items() if jod >= lowest), "poor")


def prefer_reference(jod: float) -> float:
    """Return the share of viewers who would pick the reference side by side, by Thurstone's case V."""
    return NormalDist().cdf((PERFECT - jod) * _ONE_JOD)


def rule_for(grade: str) -> str:
    return f"cvvdp>={GRADES[grade]:g}"
