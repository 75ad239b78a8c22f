"""The pipeline, pushed step by step."""

import pickle
import random
import threading
import time
import weakref
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hdrqc
from hdrqc.engine.overload import FrameSkipper, Overload
from hdrqc.engine.pipeline import Pipeline
from hdrqc.engine.steps import Pairing
from hdrqc.metrics.metric import Metric, Segments
from hdrqc.video.metadata import ContentLight, Metadata
from tests.support.clips import flat, noisy, scene
from tests.support.steps import RATE, frame, plan_of, results_of, steps_of


def greys(count):
    return [flat(100 + k, width=16, height=16) for k in range(count)]


def metric(measure, **traits):
    return Metric(name="own", summary="", measure=measure, **{"heavy": False, **traits})


def unpaired(step):
    return step._replace(reference=None, pairing=Pairing.UNMATCHED)


@settings(max_examples=25)
@given(paired=st.lists(st.booleans(), max_size=30), threads=st.sampled_from([0, 1, 3]))
def test_every_frame_leaves_once_in_order_and_knows_its_neighbours(paired, threads):
    def neighbours(pair):
        time.sleep(random.random() / 1000)
        before, after = (one.index if one else 99 for one in pair.neighbours)
        return 100 * before + after

    steps = steps_of(greys(len(paired)), greys(len(paired)))
    steps = [step if is_paired else unpaired(step) for step, is_paired in zip(steps, paired, strict=True)]
    results = results_of(steps, plan_of(metric(neighbours, reads_neighbours=True)), threads=threads)
    assert [one.distorted.number for one in results] == list(range(len(paired)))
    assert all(one.stats for one in results)
    numbers = [99, *(k for k, is_paired in enumerate(paired) if is_paired), 99]
    expected = [100 * before + after for before, after in zip(numbers, numbers[2:], strict=False)]
    assert [one.scores.scores["own"] for one in results if one.scores] == expected


def test_a_sampled_metric_reads_the_sixteen_pairs_before_its_own_also_after_a_cut():
    seen = {}

    def remember(pair):
        seen[pair.distorted.index] = [dist.index for _, dist in pair.earlier(99)][::-1]
        return 0

    plan, steps = (
        plan_of(metric(remember, heavy=True, frames_before=lambda rate: 16)),
        steps_of(greys(45), greys(45)),
    )
    results_of(steps, plan)
    assert seen == {k: list(range(max(k - 16, 0), k)) for k in range(0, 45, RATE)}
    seen.clear()
    chunk = results_of([step._replace(is_context=True) for step in steps[10:30]] + steps[30:], plan)
    assert [one.distorted.number for one in chunk] == list(range(30, 45))
    assert seen == {30: list(range(14, 30)), 40: list(range(24, 40))}


def test_one_reference_serves_many_encodes_and_its_light_is_made_once():
    refs, lights = scene(3), []
    plan = plan_of(metric(lambda pair: lights.append(pair.light(0)) or float(pair.light(1).mean())))
    shared = [frame(one, k) for k, one in enumerate(refs)]
    for sigma in (1, 5):
        steps = steps_of(noisy(refs, sigma), refs)
        alone = [one.scores for one in results_of(steps, plan)]
        steps = [step._replace(reference=ref) for step, ref in zip(steps, shared, strict=True)]
        assert [one.scores for one in results_of(steps, plan)] == alone
    assert all(first is second for first, second in zip(lights[3:6], lights[9:], strict=True))


def test_each_frame_is_checked_against_its_own_metadata():
    levels = [1000, 1000, 50, 1000]
    steps = steps_of([flat(509)] * 4)  # 100 cd/m2
    for k, level in enumerate(levels):
        own = frame(flat(509), k, metadata=Metadata(content_light=ContentLight(level, 0)))
        steps[k] = steps[k]._replace(distorted=own)
    assert [one.stats.picture.metadata.content_light.max_cll for one in results_of(steps)] == levels


def test_results_hold_no_pictures_and_can_be_sent_to_another_process():
    steps = steps_of(noisy(scene(2)), scene(2))
    alive = [weakref.ref(one) for step in steps for one in step[:2]]
    results = results_of(steps)
    del steps
    assert [one() for one in alive] == [None] * 4
    assert [one.scores for one in pickle.loads(pickle.dumps(results))] == [one.scores for one in results]


def test_an_error_belongs_to_its_frame_and_the_rest_go_on():
    plan = plan_of(metric(lambda pair: 1 / (pair.distorted.index - 1)))
    results = results_of(steps_of(greys(3), greys(3)), plan, threads=2)
    assert [one.scores and one.scores.scores["own"] for one in results] == [-1, None, 1]
    assert "own failed on frame 1" in str(results[1].error)


def test_two_pairs_used_in_turn_keep_their_own_buffers():
    (ref,), (other,) = scene(1), scene(1, seed=5)
    plan = plan_of()
    msssim, needs = plan.metrics["ictcp_msssim"], frozenset({"i"})
    unlike, alike = (hdrqc.Pair(frame(ref), frame(dist), plan.display, needs) for dist in (other, ref))
    details = unlike.details()
    before = details.copy()
    alike.details()
    assert (alike.score(msssim), np.array_equal(details, before)) == (1, True)
    assert unlike.score(msssim) == hdrqc.score(ref, other, transfer="pq", bit_depth=10)["ictcp_msssim"] < 0.5


def test_a_live_gap_leaves_out_the_scores_that_would_read_across_it():
    plan = plan_of(metric(lambda pair: pair.distorted.index, reads_neighbours=True))
    steps = steps_of(greys(12), greys(12))
    steps[4] = unpaired(steps[4])
    del steps[8]
    results = results_of(steps, plan, overload=Overload.SKIP)
    assert [one.scores.scores["own"] for one in results if one.scores and one.scores.scores] == [1, 2, 6, 10]


def test_a_slow_heavy_metric_holds_up_no_live_frame_and_comes_late():
    may_end, calls = threading.Event(), []
    plan = plan_of(metric(lambda pair: calls.append(pair.distorted.index) or may_end.wait(30), heavy=True))
    pipeline, steps = Pipeline(plan, threads=0, overload=Overload.SKIP), steps_of(greys(40), greys(40))
    assert [one.late for one in pipeline.run(steps[:30])] == [()] * 30
    may_end.set()
    deadline, late = time.monotonic() + 30, ()
    while not late and time.monotonic() < deadline:
        late = next(pipeline.run([steps[30]._replace(backlog=4)])).late
    assert (calls, [one.scores.scores for one in late]) == ([0], [{"own": 1}])


def test_a_live_segment_is_scored_only_from_consecutive_pairs():
    segments = Segments(0.5, lambda pair: pair.distorted.index, float, sum, np.mean)
    plan = plan_of(metric(segments.of_still, heavy=True, segments=segments))
    pipeline, steps = Pipeline(plan, threads=0, overload=Overload.SKIP), steps_of(greys(20), greys(20))
    late = [late for one in pipeline.run(steps[:3] + steps[4:]) for late in one.late]
    deadline = time.monotonic() + 30
    while not late and time.monotonic() < deadline:
        late = next(pipeline.run([unpaired(steps[-1])])).late
    assert [one.scores.scores for one in late] == [{"own": 4 + 5 + 6 + 7 + 8}]


@pytest.mark.parametrize(("overload", "least", "most"), [(Overload.WAIT, 0, 0), (Overload.SKIP, 165, 195)])
def test_only_a_live_pipeline_skips_frames_under_a_backlog(overload, least, most):
    steps = [step._replace(backlog=9) for step in steps_of(greys(200), greys(200))]
    results = results_of(steps, plan_of(metric(lambda pair: 0), checks=False), overload=overload)
    assert least <= sum(one.is_skipped for one in results) <= most
    assert all(one.is_skipped == (one.scores is None) for one in results)


@pytest.mark.parametrize("backlog", [6, 7, 100])
@pytest.mark.parametrize("gop", [2, 8, 30])
def test_skipping_favours_no_place_in_the_gop(backlog, gop):
    skipper = FrameSkipper(0)
    assert not any(skipper.skips(1) for _ in range(100))
    places = Counter(k % gop for k in range(4000 * gop) if not skipper.skips(backlog))
    assert len(places) == gop
    assert max(places.values()) < min(1.3 * min(places.values()), 3000)


def test_a_step_whose_work_could_not_start_holds_up_no_later_result():
    segments = Segments(0.5, lambda pair: 0, float, sum, np.mean)
    plan = plan_of(metric(segments.of_still, heavy=True, segments=segments))
    pipeline, steps = Pipeline(plan, threads=0, overload=Overload.SKIP), steps_of(greys(4), greys(4))
    with pytest.raises(ValueError, match="NaN"):
        pipeline.push(steps[0]._replace(rate=float("nan")))
    assert list(pipeline.flush()) == []
    assert [one.distorted.number for one in pipeline.run(steps[1:])] == [1, 2, 3]


@pytest.mark.parametrize(
    "traits",
    [
        {"reads_neighbours": True},
        {"heavy": True, "segments": Segments(0.5, lambda pair: 0, float, sum, np.mean)},
    ],
)
def test_results_do_not_pile_up_behind_a_pair_that_no_pair_follows(traits):
    pipeline, (grey,) = Pipeline(plan_of(metric(lambda pair: 0, **traits), checks=False), threads=0), greys(1)
    steps = steps_of([grey] * 125 * RATE, [grey] * 125 * RATE)
    for step in [*steps[:2], *map(unpaired, steps[2:])]:
        pipeline.push(step)
    assert len(list(pipeline.finished())) == len(steps)


def test_a_reference_frame_of_another_shape_is_still_a_neighbour():
    def neighbours(pair):
        before, after = (one.index if one else 9 for one in pair.neighbours)
        return 10 * before + after

    steps = steps_of(greys(5), greys(5))
    steps[2] = steps[2]._replace(pairing=Pairing.UNMATCHED)
    results = results_of(steps, plan_of(metric(neighbours, reads_neighbours=True)))
    assert [one.scores and one.scores.scores["own"] for one in results] == [91, 2, None, 24, 39]
