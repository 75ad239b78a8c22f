"""A live feed's packets, timestamps and cursors, on a clock that the test drives."""

import av
import pytest

from hdrqc.io.live.timing import PacketTiming
from hdrqc.video.options import InputOptions
from hdrqc.video.source import StreamInfo
from tests.support.clips import flat, write
from tests.support.fake_clock import FakeClock
from tests.support.fake_feed import FedReceiver

RATE = 10


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
def receiver(clock):
    """Ten seconds with a keyframe in each. A frame's luma is 100 more than its number."""
    frames = [flat(100 + k, width=32, height=32) for k in range(100)]
    options = {"qp": "0", "g": str(RATE), "sc_threshold": "0"}
    fed = FedReceiver(clock)
    segment = fed.feed(write("a.mkv", frames, RATE, codec="libx264", options=options), ends=False)
    yield fed
    segment.end()


def cursor_at(receiver, seconds):
    return receiver.cursor(1000 + seconds, InputOptions())


def read(cursor, count=1):
    frames = [next(cursor) for _ in range(count)]
    assert [one.index for one in frames] == [one.picture.planes[0][0, 0] - 100 for one in frames]
    return [one.index for one in frames]


def test_a_cursor_starts_between_keyframes_and_knows_its_backlog(receiver, clock):
    cursor = cursor_at(receiver, 3.45)
    assert read(cursor, 3) == [35, 36, 37]
    assert cursor.backlog == pytest.approx(9.9 - 3.7, abs=1e-4)
    assert cursor.catch_up_time(cursor.backlog) == pytest.approx(1009)
    clock.now += 2
    assert cursor.segment.age(1009.9) == pytest.approx(2)
    assert (receiver.is_up(2.1), receiver.is_up(2)) == (True, False)
    cursor.close()


def test_a_cursor_waits_at_the_newest_frame_and_ends_with_its_feed(receiver):
    cursor = cursor_at(receiver, 9.85)
    assert read(cursor) == [99]
    with pytest.raises(TimeoutError):
        cursor.peek(0)
    cursor.segment.end()
    assert cursor.peek() is None
    assert cursor.resume_at > 1009.9


def test_old_packets_go_by_whole_gops(receiver):
    segment = receiver.segment_at(1000)
    segment.forget_before(1004.5)
    assert (segment.oldest, segment.index_at(1004.5)) == (pytest.approx(1004), 45)
    cursor = cursor_at(receiver, 0)
    assert read(cursor, 2) == [40, 41]
    cursor.close()


def test_near_cursors_share_a_decoder_and_far_ones_do_not(receiver):
    cursors = [cursor_at(receiver, seconds) for seconds in (1, 1.2, 8)]
    frames = [cursors[0].peek(30)]
    with receiver._groups[0].changed:  # Until the decoder has read ahead, and waits.
        assert receiver._groups[0].changed.wait_for(lambda: len(cursors[0]._decoder.frames) == 2, 30)
    frames += [one.peek(30) for one in cursors[1:]]
    read(cursors[0], 2)
    assert cursors[0].peek() is frames[1]
    assert len(receiver._groups[0].decoders) == 2
    for one in cursors:
        one.close()
    assert receiver._groups[0].decoders == []


def test_a_stalled_cursor_is_left_behind_and_loses_no_frame(receiver, clock):
    stalled, eager = cursor_at(receiver, 0), cursor_at(receiver, 0)
    stalled.spare = eager.spare = 0  # Rungs of a ladder, which wait for each other.
    stalled.peek()
    assert read(eager, 8) == list(range(8))
    with pytest.raises(TimeoutError):
        eager.peek(0)
    clock.now += 2
    assert read(eager, 30) == list(range(8, 38))
    assert read(stalled, 2) == [0, 1]
    for one in (stalled, eager):
        one.close()


def timing_of(clock, speed=None):
    return PacketTiming(StreamInfo("mpegts", "h264", 1 / 90_000), 25, speed, 5, clock)


def stamped(seconds):
    packet = av.Packet(1)
    packet.pts = packet.dts = round(seconds * 90_000) % 2**33
    return packet


@pytest.mark.parametrize("stall", [0.5, 4.4, 4.95, 5, 8, 600])
def test_a_feed_that_goes_on_after_a_stall_is_arriving_again_at_once(clock, stall):
    timing = timing_of(clock)
    for gap in [0.04] * 5 + [stall] + [0.04] * 3:
        clock.now += gap
        arrival = timing.arrival()
    assert arrival == clock.now


def test_packets_that_a_timeout_flushes_out_are_no_sign_of_life(clock):
    timing, last = timing_of(clock), clock.now
    for gap in (5, 0.001, 5, 0.001):
        clock.now += gap
        assert timing.arrival() == last


@pytest.mark.parametrize(
    ("waited", "step", "breaks"), [(0.04, 0.04, False), (0.04, 3, True), (3, 3, False), (0.04, -2, True)]
)
def test_timestamps_break_unless_the_clock_explains_their_step(clock, waited, step, breaks):
    timing, wrap = timing_of(clock), 2**33 / 90_000
    assert not timing.breaks_at(stamped(wrap - 0.02))
    clock.now += waited
    assert timing.breaks_at(stamped(wrap - 0.02 + step)) == breaks


def test_a_stored_video_is_paced_in_real_time(clock):
    timing = timing_of(clock, speed=1)
    for k in range(26):
        timing.breaks_at(stamped(k / 25))
    clock.now += 0.4
    assert timing.wait == pytest.approx(0.6)
