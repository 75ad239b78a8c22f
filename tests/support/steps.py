"""Frames and steps for the pipeline, made without a file."""

from dataclasses import replace

from hdrqc.engine.pipeline import Pipeline
from hdrqc.engine.plan import Plan
from hdrqc.engine.settings import Settings
from hdrqc.engine.steps import Pairing, Step
from hdrqc.video.frame import Axis, Frame, Picture
from hdrqc.video.signal import Signal

RATE = 10
PQ = Signal("pq", "bt2020", "bt2020nc", "narrow", "left")


def frame(planes, index=0, **fields):
    picture = Picture(planes, 10, False, "yuv420p10le", Axis(2), Axis(2, 0.5))
    return Frame(picture, PQ, index, index / RATE, **fields)


def steps_of(dists, refs=None, pairing=Pairing.MATCHED, first=0):
    if refs is None:
        return [Step(frame(one, k), None, Pairing.NO_REFERENCE, RATE) for k, one in enumerate(dists, first)]
    pairs = enumerate(zip(dists, refs, strict=True), first)
    return [Step(frame(dist, k), frame(ref, k), pairing, RATE) for k, (dist, ref) in pairs]


def plan_of(*own_metrics, **settings):
    plan = Plan.of(Settings(**{"metrics": "fast", **settings}))
    return replace(plan, metrics={one.name: one for one in own_metrics}) if own_metrics else plan


def results_of(steps, plan=None, sinks=(), threads=0, **how):
    pipeline = Pipeline(plan or plan_of(), sinks, threads=threads, **how)
    try:
        return list(pipeline.run(steps))
    finally:
        pipeline.close()
