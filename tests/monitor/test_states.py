"""A stream's phases and the states that it shows, on a clock that the test drives."""

from pathlib import Path

import pytest

from hdrqc import InputError
from hdrqc.monitor.config import load_monitor_config
from hdrqc.monitor.stream import Phase, StreamWatcher
from tests.support.clips import flat, noisy, scene, write, y4m
from tests.support.fake_clock import FakeClock
from tests.support.fake_feed import FedReceiver

RATE = 10


class Rig:
    def __init__(self, *, has_reference=False, settings=""):
        Path("quiet.yaml").write_text("skip: [metadata_missing, out_of_gamut]")
        reference = ", reference: 'udp://127.0.0.1:2'" * has_reference
        streams = f"streams: [{{name: a, url: 'udp://127.0.0.1:1'{reference}}}]"
        Path("c.yaml").write_text(f"metrics: fast\nprofile: quiet.yaml\n{settings}\n{streams}")
        self.clock = FakeClock()
        self.dist, self.ref = FedReceiver(self.clock), FedReceiver(self.clock) if has_reference else None
        self.stream = StreamWatcher(load_monitor_config("c.yaml").streams[0], self.dist, self.ref, self.clock)

    def advance(self):
        self.stream.advance()
        return self.stream.phase, self.state

    @property
    def state(self):
        return self.stream.status().state


def test_a_stream_is_good_only_once_it_is_checked_and_is_forgotten_when_down():
    rig = Rig()
    assert rig.advance() == rig.advance() == (Phase.IDLE, "down")
    rig.dist.feed(write("a.mkv", scene(20), RATE))
    assert rig.advance() == (Phase.SEARCHING, "starting")
    assert rig.advance() == (Phase.IDLE, "good")
    assert (rig.stream.status().frames["scored"], rig.stream.status().info["codec"]) == (20, "ffv1")
    rig.clock.now += 5
    assert rig.advance() == (Phase.IDLE, "down")
    rig.dist.feed(write("frozen.mkv", scene(1) * 25, RATE))
    assert (rig.advance(), rig.stream.status().max_cll) == ((Phase.SEARCHING, "starting"), None)
    assert rig.advance() == (Phase.IDLE, "failing")


def test_video_that_cannot_be_checked_is_an_error_until_it_can():
    rig = Rig()
    rig.advance()
    rig.dist.feed(y4m("untagged.y4m", scene(10), RATE))
    rig.advance()
    assert rig.advance() == (Phase.RECOVERING, "error")
    assert "transfer" in rig.stream.status().error
    rig.clock.now += 2
    assert rig.advance() == (Phase.IDLE, "error")
    assert rig.stream.status().frames == {"scored": 0, "skipped": 0, "unmatched": 10}
    rig.clock.now += 4
    rig.dist.feed(write("a.mkv", scene(10), RATE))
    rig.advance()
    assert rig.advance() == (Phase.IDLE, "good")


def test_a_stream_whose_thread_is_stuck_does_not_stay_good():
    rig, clip = Rig(), write("a.mkv", scene(10), RATE)
    rig.dist.feed(clip)
    assert [rig.advance() for _ in range(3)][-1] == (Phase.IDLE, "good")
    rig.clock.now += 15
    rig.dist.feed(clip)
    assert (rig.state, rig.stream.status().error) == ("error", "no frame has been checked for 15 s")


@pytest.mark.parametrize(("rule", "state"), [("pq_psnr>=30", "good"), ("pq_psnr>=90", "failing")])
def test_a_pair_is_searched_for_and_then_paired(rule, state, monkeypatch):
    rig, frames, states = Rig(has_reference=True, settings=f"require: '{rule}'"), scene(40), []
    push = rig.stream._sink.push

    def push_and_look(result):
        rig.clock.now += 0.05
        push(result)
        states.append((rig.stream.phase, rig.state))

    monkeypatch.setattr(rig.stream._sink, "push", push_and_look)
    rig.dist.feed(write("b.mkv", noisy(frames), RATE))
    assert (rig.advance(), rig.state) == ((Phase.IDLE, "no reference"), "no reference")
    rig.ref.feed(write("a.mkv", frames, RATE))
    assert rig.advance() == (Phase.SEARCHING, "not aligned")
    assert rig.advance() == (Phase.PAIRING, "not aligned")
    rig.advance()
    assert list(dict.fromkeys(states)) == [(Phase.SEARCHING, "not aligned"), (Phase.PAIRING, state)]
    assert (rig.stream.status().frames["scored"], rig.state) == (40, "not aligned")


def test_a_hole_in_the_reference_is_not_blamed_on_the_stream(monkeypatch):
    rig, frames, mismatches = Rig(has_reference=True), scene(70), []
    kept = [k for k in range(70) if not 40 <= k < 55]
    push = rig.stream._sink.push

    def push_and_look(result):
        rig.clock.now += 0.03
        push(result)
        mismatches.append("content_mismatch" in rig.stream.status().messages)

    monkeypatch.setattr(rig.stream._sink, "push", push_and_look)
    rig.dist.feed(write("b.mkv", noisy(frames), RATE))
    rig.ref.feed(write("a.mkv", [frames[k] for k in kept], RATE, times=[k / RATE for k in kept]))
    assert [rig.advance()[0] for _ in range(4)][2] == Phase.PAIRING
    assert rig.stream.status().frames["unmatched"] > RATE
    assert not any(mismatches)


def test_an_error_of_fitting_ends_once_the_feeds_fit_though_they_never_pair(monkeypatch):
    rig = Rig(has_reference=True)
    rig.advance()
    rig.stream._sink.fail("fitting", InputError("a", "the pictures are of different shapes"))
    push = rig.stream._sink.push

    def push_and_look(result):
        rig.clock.now += 0.2
        push(result)
        errors.append(rig.stream._sink.status(is_up=True, with_scores=False, with_checks=False).error)
        if len(errors) == 35:
            rig.stream.stop()

    errors = []
    monkeypatch.setattr(rig.stream._sink, "push", push_and_look)
    rig.dist.feed(write("b.mkv", scene(60, seed=7), RATE), ends=False)
    rig.ref.feed(write("a.mkv", scene(60), RATE), ends=False)
    rig.advance()
    rig.advance()
    assert (errors[0], errors[-1]) == ("a: the pictures are of different shapes", None)


BLACK = flat(64)
FILM = scene(160)


@pytest.mark.long
@pytest.mark.parametrize(
    ("stream", "raised"),
    [
        (FILM, set()),
        (FILM[:70] + [BLACK] * 3 + FILM[73:], {"picture_damaged"}),
        (FILM[:70] + FILM[72:], {"frames_dropped"}),
        (FILM[:60] + FILM[85:], {"content_missing"}),
        (FILM[:60] + scene(25, seed=5) + FILM[60:], {"content_inserted"}),
    ],
    ids=["whole", "broken", "dropped", "missing", "inserted"],
)
def test_faults_of_the_pairing_raise_their_own_alarms(stream, raised, monkeypatch):
    rig = Rig(has_reference=True, settings="window: 60")
    rig.advance()
    rig.ref.feed(write("ref.mkv", FILM, RATE))
    rig.dist.feed(write("dist.mkv", noisy(stream), RATE))
    seen, push = set(), rig.stream._sink.push

    def push_and_look(result):
        rig.clock.now += 0.05
        push(result)
        seen.update(rig.stream._sink.alarms.failing)

    monkeypatch.setattr(rig.stream._sink, "push", push_and_look)
    assert Phase.PAIRING in [rig.advance()[0] for _ in range(4)]
    assert seen - {"content_mismatch"} == raised
