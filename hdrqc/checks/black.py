"""Black pictures."""

from collections.abc import Iterator

from hdrqc.checks.fault import ActiveStats, Fault
from hdrqc.checks.profile import Profile

_NOISE = 10
"""How many times the average limit the peak may be. Anything brighter is a star, a lamp or a caption."""


def is_black(view: ActiveStats, profile: Profile) -> bool:
    limit = profile.black_nits + 1e-9
    return view.picture.mean_level <= limit and view.robust_peak <= _NOISE * limit


def check_black(view: ActiveStats, profile: Profile) -> Iterator[Fault]:
    if is_black(view, profile):
        yield Fault("black", "is black", None, profile.black_seconds, "s")
