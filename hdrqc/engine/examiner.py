"""Scoring a pair and measuring it for the checks, which share one conversion to light."""

from functools import partial

from hdrqc.checks.checker import Seen
from hdrqc.checks.declared import declared_levels
from hdrqc.checks.measure import Survey
from hdrqc.checks.reference import measure_reference
from hdrqc.engine.plan import Plan
from hdrqc.engine.scorer import FrameScores, Job, Scorer


def examine(
    scorer: Scorer, plan: Plan, job: Job, is_held: bool, *, exact: bool = False
) -> tuple[FrameScores, Seen | None]:
    """Unless `exact`, light is measured on every row only where there are declared levels to hold it to."""
    scores, ref_converted, dist_converted = scorer.score_for_checks(job)
    if not plan.settings.checks:
        return scores, None
    survey = Survey(job.distorted, plan.display, plan.profile, dist_converted)
    own = survey.exact() if exact or declared_levels(job.distorted.metadata) else survey.rough()
    reference = partial(Survey, job.reference, plan.display, plan.profile, ref_converted)
    return scores, Seen(own, measure_reference(own, reference, plan.profile), is_held)
