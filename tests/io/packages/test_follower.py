"""Live playlists whose versions are scripted: stale caches, sessions, expired tokens, leaps and ends."""

import itertools
import threading
from contextlib import closing

import pytest

from hdrqc.io.packages.follower import Follower
from hdrqc.io.packages.package import Package
from hdrqc.io.source import ReadOptions, Source
from hdrqc.io.tls import Trust
from hdrqc.video.options import InputOptions
from tests.support.clips import ffmpeg, scene, write

MASTER = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n{}.m3u8\n"


def window(first, last, seconds=0.1):
    segments = "".join(f"#EXTINF:{seconds},\ns{k}.ts\n" for k in range(first, last + 1))
    return f"#EXTM3U\n#EXT-X-TARGETDURATION:{seconds}\n#EXT-X-MEDIA-SEQUENCE:{first}\n{segments}"


def in_turn(*versions):
    """The last is served from then on."""
    answers = itertools.chain(versions, itertools.repeat(versions[-1]))
    return lambda _: next(answers)


def followed(origin, name, reloads):
    """The numbers of the segments fetched and the events, until so many playlists have been asked for."""
    origin.files |= {f"s{k}.ts": b"video" for k in range(30)}
    events, stopped = [], threading.Event()
    for key, answer in list(origin.files.items()):

        def counting(request, answer=answer):
            if sum(".m3u8" in one for one in origin.asked) >= reloads:
                stopped.set()
            return answer(request) if callable(answer) else answer

        origin.files[key] = counting
    follower = Follower(Package(f"{origin.url}/{name}", Trust(), 5), None, 5, events.append, stopped)
    return [one.segment.number for one in follower.segments() if one.file], [one.kind for one in events]


@pytest.mark.parametrize(
    ("versions", "expected"),
    [
        ([(10, 12), (6, 8)] * 5, [11, 12]),  # Two caches, both frozen.
        (
            [(10, 12), (9, 11), (11, 13), (10, 12), (12, 14)],
            [11, 12, 13, 14],
        ),  # One cache is a version behind.
        ([(10, 12), (0, 0), (0, 1), (0, 2)], [11, 12, 0, 1, 2]),
        ([(0, 9), (0, 2), (0, 3), (0, 4), (0, 5), (0, 6)], [8, 9, 4, 5, 6]),
    ],
)
def test_stale_copies_are_told_from_a_restart(origin, versions, expected):
    origin.files["a.m3u8"] = in_turn(*(window(*one) for one in versions))
    numbers, events = followed(origin, "a.m3u8", len(versions) + 1)
    assert numbers == expected
    assert events.count("playlist_restarted") == (expected != sorted(expected))


def test_a_master_whose_token_has_expired_is_not_needed_again(origin):
    origin.files["m.m3u8"] = in_turn(MASTER.format("a"), 403)
    origin.files["a.m3u8"] = in_turn(window(0, 2), *[503] * 8, window(1, 3))
    assert followed(origin, "m.m3u8", 14)[0] == [1, 2, 3]


def test_a_playlist_is_reloaded_from_where_a_redirect_led(origin):
    origin.files["a.m3u8"] = 302, b"", {"Location": "session.m3u8"}
    origin.files["session.m3u8"] = in_turn(*(window(0, last) for last in range(1, 20)))
    assert (followed(origin, "a.m3u8", 6)[0][:4], origin.asked.count("a.m3u8")) == ([0, 1, 2, 3], 1)


def test_a_new_session_is_opened_once_and_joined(origin):
    sessions = itertools.count()
    origin.files["m.m3u8"] = lambda _: MASTER.format(f"session{next(sessions)}")
    origin.files["session0.m3u8"] = in_turn(window(0, 5), 410)
    origin.files["session1.m3u8"] = in_turn(*(window(0, last) for last in range(1, 20)))
    numbers, _ = followed(origin, "m.m3u8", 16)
    assert (numbers[:5], next(sessions)) == ([4, 5, 1, 2, 3], 2)


@pytest.mark.parametrize(
    ("later", "words", "times"),
    [
        (window(4, 4, 0.2) + "#EXT-X-ENDLIST", "segment 2 cannot be read (the playlist has moved on", [0.8]),
        (403, "reading stopped: the playlist cannot be read: the server answered 403", []),
    ],
)
def test_a_live_playlist_that_loses_video_is_damaged_for_inspect_too(origin, later, words, times):
    coding = "-c:v", "libx264", "-g", 5, "-sc_threshold", 0, "-hls_time", 0.2
    ffmpeg("-i", write("a.mkv", scene(25), 25), *coding, "s.m3u8")
    origin.files["a.m3u8"] = in_turn(window(0, 1, 0.2), later)
    with closing(Source(f"{origin.url}/a.m3u8", InputOptions(), ReadOptions(timeout=0.5))) as source:
        assert [frame.time for frame in iter(source.__next__, None)][::5] == pytest.approx([0, 0.2, *times])
        assert words in source.faults()[0]
