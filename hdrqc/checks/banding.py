"""Banding: visible steps in smooth gradients."""

from typing import NamedTuple

from hdrqc.checks.profile import Profile
from hdrqc.metrics.display import Display
from hdrqc.video.frame import Frame


class Banding(NamedTuple):
    """What was measured of a sampled frame, and of its reference."""


def measure_banding(
    distorted: Frame, reference: Frame | None, display: Display, profile: Profile
) -> Banding | None:
    return None
