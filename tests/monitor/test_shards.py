"""Sharing streams among replicas."""

from collections import Counter
from pathlib import Path

import pytest

from hdrqc import UsageError
from hdrqc.monitor.config import load_monitor_config
from hdrqc.monitor.shards import Shard, balanced, parse_shard, share_of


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


def test_workers_get_even_shares_of_whole_ladders_and_keep_them():
    before = balanced(channels(4), [[], []])
    assert [sorted(Counter(one.reference for one in share).values()) for share in before] == [[3, 3], [3, 3]]
    after = balanced(channels(6)[3:], before)
    assert sorted(map(len, after)) == [6, 9]
    assert all(
        one in new for old, new in zip(before, after, strict=True) for one in old if one.name[0] != "0"
    )
    assert [len(share) for share in balanced(channels(100, 1), [[], []])] == [50, 50]
    with pytest.raises(UsageError, match="--workers N"):
        balanced(channels(100, 1), [[]])
