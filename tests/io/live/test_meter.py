"""Telling a slow feed from one that stalls or comes in bursts, and a table that moves the video."""

import random
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrqc.io.live.meter import FeedMeter
from hdrqc.io.live.programme_map import ProgrammeMap
from tests.support.clips import ffmpeg, scene, x264, x265


def speeds(arrival, seconds=200, burst_seconds=0.0):
    """What the meter says after each frame, by its arrival. `arrival` is a function of the video's time."""
    meter, said, now = FeedMeter(), {}, 0.0
    meter.restart(burst_seconds)
    for k in range(25 * seconds):
        meter.add(now := max(now, arrival(k / 25)), 1000, k / 25)
        said[now] = meter.slow_speed
    return said, meter


def test_half_speed_is_told_within_eight_seconds_and_forgotten_within_five():
    said, meter = speeds(lambda time: time + min(max(time - 20, 0), 40))
    slow = [now for now, speed in said.items() if speed is not None]
    assert 20 < slow[0] < 28
    assert 100 < slow[-1] < 105
    assert said[slow[len(slow) // 2]] == pytest.approx(0.5, abs=0.02)
    assert meter.bitrate(10) == pytest.approx(200_000)


def test_24_frames_a_second_for_25_and_slow_segments_are_told_too():
    assert list(speeds(lambda time: time * 25 / 24)[0].values())[-1] == pytest.approx(0.96, abs=0.005)
    said, _ = speeds(lambda time: time + 6 * (time // 6), burst_seconds=6)
    assert list(said.values())[-1] == pytest.approx(0.5, abs=0.15)


@given(st.integers(0, 999), st.sampled_from([0.04, 1, 2, 6]), st.sampled_from([0, 0.5, 1.4, 4]))
def test_bursts_jitter_and_a_stall_are_not_slowness(seed, burst, stall):
    chance = random.Random(seed)
    stalled_at = chance.uniform(0, 100)
    said, _ = speeds(
        lambda time: burst * (time // burst) + 0.3 * chance.random() + stall * (time > stalled_at), 120
    )
    assert set(said.values()) == {None}


def test_only_a_table_that_takes_the_video_away_ends_the_stream():
    x264("a.mp4", scene(9)), x265("b.mp4", scene(9))

    def ts(source, *flags):
        ffmpeg("-i", source, *flags, "-c:v", "copy", "made.ts")
        return Path("made.ts").read_bytes()

    def changes(first, second, pid=256):
        tables = ProgrammeMap()
        tables.pid = pid
        assert tables.change_in(first) is None
        return any(tables.change_in(second[at : at + 1316]) is not None for at in range(0, len(second), 1316))

    plain, moved = ts("a.mp4"), ts("a.mp4", "-streamid", "0:999")
    others = (
        moved,
        ts("b.mp4"),
        ts("a.mp4", "-mpegts_pmt_start_pid", 99),
        ts("a.mp4", "-mpegts_service_id", 5),
    )
    assert [changes(plain, other) for other in others] == [True] * 4
    with_sound = ts("a.mp4", "-f", "lavfi", "-i", "sine=d=0.3")
    torn = moved.replace(b"\x1b\xe3\xe7", b"\x1b\xe3\xe6")  # Its tables fail their CRC.
    assert torn != moved
    assert [changes(plain, with_sound), changes(plain, torn), changes(plain, moved, pid=300)] == [False] * 3
