"""The monitor's parts that need no clock and no socket."""

import random
import struct
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrqc import InputError, UsageError
from hdrqc.engine.scorer import FrameScores
from hdrqc.exporter.window import ScoreWindow
from hdrqc.io.live.byte_stream import rtp_payloads
from hdrqc.metrics.registry import select
from hdrqc.monitor.config import load_monitor_config
from hdrqc.monitor.shards import Shard, parse_shard, share_of


def channels(count, rungs=3):
    entries = [
        f"  - {{name: {k}-{rung}, url: 'http://host/{k}/{rung}', reference: 'http://host/{k}'}}\n"
        for k in range(count)
        for rung in range(rungs)
    ]
    Path("c.yaml").write_text("streams:\n" + "".join(entries))
    return load_monitor_config("c.yaml").streams


def owners(streams, count):
    shares = [(one.name, k) for k in range(count) for one in share_of(streams, Shard(k, count))]
    assert sorted(name for name, _ in shares) == sorted(one.name for one in streams)
    return dict(shares)


def test_shards_keep_ladders_whole_and_move_little():
    three, four = (owners(channels(60), count) for count in (3, 4))
    assert all(owner == three[f"{name.split('-')[0]}-0"] for name, owner in three.items())
    assert min(Counter(three.values()).values()) > 30
    assert {four[name] for name in four if four[name] != three[name]} == {3}
    assert owners(channels(20, rungs=2), 3).items() <= three.items()


@pytest.mark.parametrize("text", ["3/3", "1/0", "1", "-1/2", "a/b", ""])
def test_a_wrong_shard_is_refused(text):
    with pytest.raises(UsageError, match="0/3, 1/3 and 2/3"):
        parse_shard(text)


def test_scores_leave_the_window_and_heavy_ones_wait_for_two_samples():
    window = ScoreWindow(select("delta_e_itp,fsim@i"), seconds=2, sample_gap=4)
    for now, scores in enumerate([{"delta_e_itp": 9, "fsim@i": 0.9}, {"delta_e_itp": 5}, {"delta_e_itp": 1}]):
        window.add(FrameScores(now, now, now, scores), now)

    def at(now):
        return {pooled.name: pooled.stats for pooled in window.pooled(now)}

    assert at(2.5)["delta_e_itp"] == {"mean": 3, "worst": 5, "last": 1}
    assert (list(at(8)), list(at(10))) == (["fsim@i"], [])


def rtp(number, payload, sender=1, kind=33):
    return struct.pack(">BBHII", 0x80, kind, number % 2**16, 0, sender) + payload


@given(first=st.sampled_from([0, 65_500, 40_000]), seed=st.integers(0, 999), loss=st.sampled_from([0, 0.05]))
def test_rtp_is_put_back_in_order_through_loss_doubles_and_a_wrap(first, seed, loss):
    chance = random.Random(seed)
    arrived = [k for k in range(1, 300) if chance.random() >= loss]
    jumbled = sorted(arrived + arrived[::17], key=lambda k: k + 12 * chance.random())
    datagrams = [rtp(first + k, k.to_bytes(2)) for k in [0, *jumbled, *range(300, 340)]]
    payloads = rtp_payloads("feed", iter(datagrams))
    assert [int.from_bytes(one) for one in payloads][: len(arrived) + 1] == [0, *arrived]


def test_rtp_headers_are_taken_off_and_a_new_sender_is_followed():
    with_extras = struct.pack(">BBHIII", 0xB1, 33, 8, 0, 1, 7) + b"\0\0\0\1ext." + b"b" + b"\0\0\3"
    datagrams = [rtp(7, b"a"), with_extras, rtp(0, b"report", kind=200), rtp(2, b"c", sender=2)]
    assert list(rtp_payloads("feed", iter(datagrams))) == [b"a", b"b", b"c"]
    with pytest.raises(InputError, match="try udp://"):
        list(rtp_payloads("feed", iter([b"\x47" * 188])))
