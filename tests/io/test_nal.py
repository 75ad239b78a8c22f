"""The headers of H.264 and HEVC, held against FFmpeg's own parser."""

import re
import subprocess

import av
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrqc.io.nal import HeaderReader
from tests.support.clips import FFMPEG, HLG, PQ, scene, write

FRAMES = scene(5, 100, 68)
MATRIX = ",".join(str(8 + k * 7 % 23) for k in range(16))


def traced(path, element):
    command = FFMPEG, "-i", path, "-c", "copy", "-bsf:v", "trace_headers", "-f", "null", "-"
    found = re.search(
        rf" {element} +[01]+ = (\d+)", subprocess.run(command, capture_output=True, text=True).stderr
    )
    return int(found[1]) if found else None


@pytest.mark.long_after_first
@pytest.mark.parametrize("name", ["a.mp4", "a.ts"])
@pytest.mark.parametrize(
    ("codec", "params", "tags"),
    [
        ("libx265", "interlace=bff:sar=7\\:5:overscan=show:chromaloc=2:log2-max-poc-lsb=11", HLG),
        ("libx265", "temporal-layers=3:scaling-list=default:atc-sei=18", PQ | {"color_trc": 14}),
        ("libx265", "hrd=1:vbv-maxrate=500:vbv-bufsize=500", {}),
        ("libx264", f"cqm4={MATRIX}:sar=7/5:alternative-transfer=arib-std-b67", PQ | {"color_trc": 14}),
        ("libx264", "interlaced=1:overscan=crop", HLG),
        ("libx264", "bframes=0", {}),
    ],
)
def test_headers_are_read_as_ffmpeg_reads_them(codec, params, tags, name):
    options = {f"{codec[3:]}-params": params + ":log-level=none" * (codec == "libx265")}
    with av.open(write(name, FRAMES, codec=codec, tags=tags, options=options)) as container:
        context = container.streams.video[0].codec_context
        reader = HeaderReader(context.name, context.extradata)
        sequence, picture = reader.sequence, reader.read(memoryview(next(container.demux())))
    assert sequence.transfer == traced(name, "transfer_characteristics") == tags.get("color_trc")
    assert sequence.states_range == bool(traced(name, "video_signal_type_present_flag"))
    assert sequence.is_field_coded == bool(traced(name, "field_seq_flag"))
    assert picture.alternative_transfer == traced(name, "preferred_transfer_characteristics")
    if sequence.is_field_coded:
        assert picture.pic_struct == traced(name, "pic_struct")
        assert sequence.order_count_bits == 4 + traced(name, "log2_max_pic_order_cnt_lsb_minus4")


STARTS = st.sampled_from([b"\x42\1", b"\x44\1", b"\x4e\1", b"\x2a\1", b"\x67", b"\x06", b""])
UNITS = st.lists(st.tuples(STARTS, st.binary(max_size=80))).map(
    lambda units: b"".join(b"\0\0\1" + start + body for start, body in units)
)


@given(st.sampled_from(HeaderReader.CODECS), UNITS | st.binary(), UNITS | st.binary())
def test_damaged_headers_give_no_error_and_no_impossible_value(codec, extradata, packet):
    picture = HeaderReader(codec, extradata).read(memoryview(packet))
    assert picture.pic_struct in (None, *range(16))
