"""Measuring a reference no more closely than it takes to tell whether it shares its encode's faults."""

import operator
from collections.abc import Callable

from hdrqc.checks.analyzer import FrameAnalyzer, Measurement
from hdrqc.checks.colour import check_colours
from hdrqc.checks.declared import declared_levels, exceeds, far_worse, mastering_peak, over_declared
from hdrqc.checks.fault import ActiveStats
from hdrqc.checks.light import check_plausible_light, is_black
from hdrqc.checks.profile import Profile


def _excesses(picture: Measurement, robust_peak: float, profile: Profile) -> tuple[bool, bool, bool]:
    max_cll, _ = picture.metadata.content_light or (0, 0)
    return (
        exceeds(picture.brightest[0], max_cll, profile),
        exceeds(robust_peak, max_cll, profile),
        exceeds(robust_peak, mastering_peak(picture.metadata), profile),
    )


def _is_in_doubt(dist: Measurement, rough: Measurement, profile: Profile) -> bool:
    """Whether the encode has an excess of light that the rough measurement of the reference lacks."""
    # Bars, which are not known here, move the robust peak up the list by as much as this.
    dist_peak, ref_peak = dist.brightest[dist.brightest.size // 4], rough.brightest[-1]
    is_dist_alone = map(operator.gt, _excesses(dist, dist_peak, profile), _excesses(rough, ref_peak, profile))
    if any(is_dist_alone) and declared_levels(rough.metadata):
        return True
    dist_over = over_declared(dist.metadata, dist_peak, dist.mean_level)
    return bool(far_worse(dist_over, over_declared(rough.metadata, ref_peak, rough.mean_level)))


def _may_have_faulty_shares(dist: Measurement, profile: Profile) -> bool:
    if not dist.lit or is_black(ActiveStats(dist, 0, dist.whole), profile):
        return True
    # The active picture holds at least what is lit now, so it can fare no worse than this.
    lit = ActiveStats(dist, 0, dist.lit)
    return any(check_colours(lit, profile)) or any(check_plausible_light(lit, profile))


def measure_reference(
    dist: Measurement, analyzer: Callable[..., FrameAnalyzer], profile: Profile
) -> Measurement:
    reference = analyzer(needs_shares=_may_have_faulty_shares(dist, profile))
    rough = reference.rough()
    return reference.exact() if _is_in_doubt(dist, rough, profile) else rough
