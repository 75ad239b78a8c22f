"""Spoilt pictures, and the causes that the pipeline finds in them."""

from functools import cache

import numpy as np

from hdrqc.diagnosis.wording import cause_finding
from hdrqc.engine.score_table import ScoreTable
from hdrqc.engine.summary import Summary
from hdrqc.findings import CAUSES
from tests.support.clips import noisy, scene
from tests.support.steps import plan_of, results_of, steps_of


@cache
def pictures(count=20):
    return scene(count, speed=3)


def stretched(planes):
    """Narrow-range codes as full-range ones, by H.273."""
    luma, cb, cr = (plane.astype(float) for plane in planes)
    full = (luma - 64) * 1023 / 876, *((one - 512) * 1023 / 896 + 512 for one in (cb, cr))
    return tuple(one.clip(0, 1023).round().astype(np.uint16) for one in full)


def swapped(planes):
    return planes[0], planes[2], planes[1]


def moved(plane, x, y, fill):
    padded = np.pad(plane, 32, constant_values=fill)
    return padded[32 - y :, 32 - x :][: plane.shape[0], : plane.shape[1]].copy()


def shifted(planes, x=4, y=-2):
    """Moved right and down by even numbers, with black where there is no source."""
    return moved(planes[0], x, y, 64), *(moved(plane, x // 2, y // 2, 512) for plane in planes[1:])


def with_logo(planes, x=140, y=12):
    luma = planes[0].copy()
    luma[y : y + 12, x : x + 32] = 900
    return luma, *planes[1:]


def spoilt(frames, spoil, where=slice(None), sigma=2):
    """The frames with coding noise, and with a mistake in some."""
    frames = list(frames)
    frames[where] = map(spoil, frames[where])
    return noisy(frames, sigma)


def run(dists, refs, threads=0, **settings):
    return results_of(steps_of(dists, refs), plan_of(metrics="pq_psnr", **settings), threads=threads)


def summary_of(results):
    plan = plan_of(metrics="pq_psnr")
    summary = Summary(plan.profile, ScoreTable(plan.metrics))
    for result in results:
        summary.push(result)
    return summary


def findings_of(summary):
    return [cause_finding(one, "distorted") for one in summary.snapshot().causes.causes()]


def diagnosed(dists, refs, **settings):
    return findings_of(summary_of(run(dists, refs, **settings)))


def causes_in(report):
    return [one for one in report.findings if one.id in CAUSES]
