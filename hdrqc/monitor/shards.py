"""Sharing one config's streams among replicas, and a replica's among its workers."""

import hashlib
import re
from typing import NamedTuple

from hdrqc.errors import UsageError
from hdrqc.monitor.config import StreamConfig

MAX_STREAMS = 64
"""The most in one process. Each takes several threads, and all share one GIL."""
_MOST_SHARDS = 10_000
_USUAL_RUNGS = 4


class Shard(NamedTuple):
    number: int
    of: int


def parse_shard(text: str) -> Shard:
    found = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())
    if not found or not int(found[1]) < int(found[2]) <= _MOST_SHARDS:
        raise UsageError(f"{text!r} is not a shard such as 0/3; the shards of 3 are 0/3, 1/3 and 2/3")
    return Shard(int(found[1]), int(found[2]))


def check_count(streams: list[StreamConfig]) -> None:
    if len(streams) > MAX_STREAMS:
        raise UsageError(
            f"{len(streams):,} streams are over the limit of {MAX_STREAMS} for one process; "
            "share them among more with --workers N or --shard I/N"
        )


def _groups(streams: list[StreamConfig]) -> list[list[StreamConfig]]:
    """Group the streams that share a feed, directly or through others."""
    groups: dict[str, list[StreamConfig]] = {}
    for stream in streams:
        others = {id(groups[url]): groups[url] for url in stream.written_urls if url in groups}
        joined = [member for group in others.values() for member in group] + [stream]
        groups |= {url: joined for member in joined for url in member.written_urls}
    return list({id(group): group for group in groups.values()}.values())


def share_of(streams: list[StreamConfig], shard: Shard) -> list[StreamConfig]:
    """Return a shard's streams, by rendezvous hashing: adding a stream or a replica moves the fewest."""
    names = set()
    for group in _groups(streams):
        # A ladder goes by its reference, as written, so that neither a new rung nor a new secret moves it.
        key = min((-len(stream.written_urls), stream.written_urls[-1]) for stream in group)[1]
        owner = max(range(shard.of), key=lambda k: hashlib.sha256(f"{k} {key}".encode()).digest())
        names |= {stream.name for stream in group if owner == shard.number}
    return [stream for stream in streams if stream.name in names]


def _load(streams: list[StreamConfig]) -> int:
    """Guess the work as the feeds to decode. A ladder's rungs are not known yet."""
    references = {stream.reference for stream in streams if stream.reference}
    return len(references) + sum(_USUAL_RUNGS if stream.variants == "all" else 1 for stream in streams)


def balanced(streams: list[StreamConfig], before: list[list[StreamConfig]]) -> list[list[StreamConfig]]:
    """Share streams evenly among workers, whose shares were `before`. A stream stays where it was."""
    owners = {stream.name: k for k, share in enumerate(before) for stream in share}
    shares: list[list[StreamConfig]] = [[] for _ in before]
    groups = [
        (next((owners[one.name] for one in group if one.name in owners), None), group)
        for group in _groups(streams)
    ]
    for owner, group in sorted(groups, key=lambda entry: (entry[0] is None, -_load(entry[1]))):
        (min(shares, key=_load) if owner is None else shares[owner]).extend(group)
    for share in shares:
        check_count(share)
    return shares
