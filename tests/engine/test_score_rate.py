"""Scoring only so many frames a second."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrqc.engine.overload import RateLimiter
from hdrqc.exporter.alarms import finding_ids
from hdrqc.exporter.live_sink import LiveSink
from tests.support.clips import flat, noisy, scene
from tests.support.fake_clock import FakeClock
from tests.support.steps import RATE, plan_of, results_of, steps_of


@given(
    st.sampled_from([24000 / 1001, 25, 50, 60]), st.sampled_from([0.5, 1, 5, 20, 24, 99]), st.integers(0, 99)
)
def test_the_rate_is_kept(frame_rate, score_rate, seed):
    limiter = RateLimiter(score_rate, seed)
    taken = sum(limiter.takes(7 + k / frame_rate, 1 / frame_rate) for k in range(round(60 * frame_rate)))
    assert taken == pytest.approx(60 * min(score_rate, frame_rate), rel=0.02, abs=1.5)


def test_no_place_in_a_gop_is_favoured():
    limiter = RateLimiter(5, 0)
    places = Counter(k % 10 for k in range(100_000) if limiter.takes(k / 50, 1 / 50))
    assert list(places.values()) == pytest.approx([1000] * 10, rel=0.12)


@pytest.mark.parametrize(("fault", "id"), [([flat(64)], "black"), (scene(30)[-1:], "frozen")])
def test_black_and_freezes_are_seen_on_the_very_frame_that_they_would_be(fault, id):
    source, plan = scene(70), plan_of()
    steps, alarms = steps_of(noisy(source[:30]) + fault * 25 + noisy(source[55:]), source), {}
    for score_rate in (None, 1):
        clock, ids = FakeClock(), finding_ids(plan, has_reference=True, receives_feeds=True)
        sink, results = LiveSink("a", plan, 60, ids, clock=clock), results_of(steps, score_rate=score_rate)
        alarms[score_rate] = []
        for result in results:
            clock.now += 1 / RATE
            sink.push(result)
            alarms[score_rate].append(id in sink.alarms.failing)
    assert (alarms[1], any(alarms[1])) == (alarms[None], True)
    assert (sink.counters.counts, sink.counters.unsampled) == (
        {"scored": 7, "skipped": 63, "unmatched": 0},
        63,
    )
    whole = results_of(steps)
    assert all(one.scores in (None, other.scores) for one, other in zip(results, whole, strict=True))
