"""A transport stream that has lost data."""

import random
from contextlib import closing
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

from hdrqc.io.source import ReadOptions, Source
from hdrqc.video.options import InputOptions
from tests.support.clips import scene, write


def pictures(path):
    """By their timestamps."""
    with closing(Source(path, InputOptions(), ReadOptions())) as source:
        return {frame.pts: frame.picture.planes[0] for frame in iter(source.__next__, None)}


@pytest.mark.parametrize("seed", range(4))
def test_frames_after_the_loss_keep_their_own_timestamps(seed):
    coded = write(
        "a.ts", scene(150), 15, codec="libx264", options={"qp": "28", "preset": "veryfast", "g": "15"}
    )
    with av.open(coded) as source, av.open("whole.ts", "w") as target:
        stream = target.add_stream_from_template(source.streams.video[0])
        for packet in (one for one in source.demux() if one.size):
            packet.stream, packet.time_base = stream, Fraction(1, 90_000)
            packet.pts += 12_000  # Shown two frames later than it need be, as with a cautious muxer.
            target.mux(packet)
    data, chance = Path("whole.ts").read_bytes(), random.Random(seed)
    datagrams = [data[at : at + 1316] for at in range(0, len(data), 1316)]
    kept = (
        one for k, one in enumerate(datagrams) if not 0.1 < k / len(datagrams) < 0.7 or chance.random() > 0.3
    )
    Path("lossy.ts").write_bytes(b"".join(kept))
    whole, lossy = pictures("whole.ts"), pictures("lossy.ts")
    last = sorted(whole)[-20:]
    assert all(np.array_equal(lossy[pts], whole[pts]) for pts in last)
