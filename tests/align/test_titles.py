"""Generated titles, whose edits are known. benchmarks/alignment.py runs many more."""

from collections import Counter

import pytest

import hdrqc
from benchmarks.alignment import TIMING_FINDINGS, judge_seed
from benchmarks.titles import make_title, shot_of, write_title
from tests.support.clips import ffmpeg, found

pytestmark = pytest.mark.long
CLIPS = "lift-pq-hevc.mp4 portrait-pq-av1.mp4 rotated-hlg-editlist.mp4 sky-pq.mp4 campus-hlg.mov"

MORE_CLIPS = "rooftops-pq.mp4 lights-hlg-2160p.mov prores-422-hlg.mov sdr-full-range-rotated.mp4"


@pytest.fixture(scope="module")
def footage(real):
    return [shot_of(real / name) for name in f"{CLIPS} {MORE_CLIPS}".split()]


@pytest.fixture(scope="module")
def unlike_footage(footage, real):
    """The same without the rooftops, which are the sky clip's footage."""
    return [*footage[:5], shot_of(real / "sdr-tagged-as-pq.mp4"), *footage[6:]]


@pytest.fixture(scope="module")
def counts(footage, tmp_path_factory):
    some, folder = footage[: len(CLIPS.split())], tmp_path_factory.mktemp("titles")
    return sum((judge_seed(seed, some, folder)[1] for seed in range(24)), Counter())


def test_no_needed_finding_is_lacking(counts):
    assert counts["Titles that lack a finding"] == 0
    assert 20 * counts["Wrong pairs"] < counts["Wrong pairs by FFmpeg"]


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(5695, id="one repeated frame at CRF 45"),
        pytest.param(6520, id="a stall at CRF 40, at another speed"),
        pytest.param(6396, id="a stall in a gradient"),
        pytest.param(5492, id="a drop at CRF 42"),
        pytest.param(5572, id="the phase of pulldown at CRF 33"),
        pytest.param(6769, id="the phase of a rate change at CRF 43"),
        pytest.param(6287, id="a long stall in a gradient, after pulldown"),
    ],
)
def test_a_hard_title_is_paired_rightly(footage, tmp_path, seed):
    _, counts = judge_seed(seed, footage, tmp_path)
    assert counts["Wrong pairs"] == counts["Titles with a false finding"] == 0


@pytest.mark.parametrize(
    ("seed", "encoder"),
    [
        pytest.param(10132, "libx264", id="a freeze whose last frames mix in the next picture"),
        pytest.param(21288, "libx264", id="a freeze that the encoder refines"),
        pytest.param(22848, "libx264", id="a hard shot after an easy one"),
        pytest.param(23179, "libx264", id="one broken frame among starved ones"),
        pytest.param(21614, "libx264", id="14 broken frames among starved ones"),
        pytest.param(22946, "libx264", id="broken frames in an encode that outlasts its reference"),
        pytest.param(11006, "libx264", id="a stall of 80 frames among others that do not change"),
        pytest.param(23791, "libx264", id="bars in place of a gradient"),
        pytest.param(25488, "libx264", id="a shot's first frame that looks like its second"),
        pytest.param(22250, "libx264", id="a late start that shows only at the first cut"),
        pytest.param(30178, "libx265", id="a black leader that flickers is not the break"),
        pytest.param(30614, "libx265", id="a freeze in a smooth picture is not damage"),
        pytest.param(30827, "libx265", id="pulldown that goes on after the reference's last frame"),
        pytest.param(30839, "libx265", id="a stall that begins among unchanged frames"),
    ],
)
def test_a_title_gets_its_true_pairs_and_findings(unlike_footage, tmp_path, seed, encoder):
    _, counts = judge_seed(seed, unlike_footage, tmp_path, encoder)
    assert counts["Wrong pairs"] == counts["Titles with a false finding"] == 0
    assert counts["Titles that lack a finding"] == 0


@pytest.mark.parametrize("seed", [40113, 40187, 40191, 40210, 40417])
def test_av1_keyframes_that_look_like_later_frames_are_no_edit(unlike_footage, tmp_path, seed):
    title = make_title(seed, unlike_footage)
    assert not title.edits
    ref, dist = write_title(title, tmp_path / "title", "libsvtav1")
    ffmpeg("-i", dist, "-c:v", "ffv1", decoded := tmp_path / "decoded.mkv")
    for encode in dist, decoded:
        report = hdrqc.compare(ref, encode, metrics="pq_psnr", checks=False)
        assert [frame.ref for frame in report.frames] == list(range(len(title.reference)))
        assert not {one.id for one in report.findings} & TIMING_FINDINGS


def test_a_removed_shot_is_no_late_start_after_a_woven_first_frame(unlike_footage, tmp_path):
    title = make_title(12050, unlike_footage)
    report = hdrqc.compare(
        *write_title(title, tmp_path / "title", "libx265"), metrics="pq_psnr", checks=False
    )
    assert found(report, "frames_dropped").details["frames"] == list(title.shots[1])


def test_a_longer_break_after_a_late_start_is_no_damage(unlike_footage, tmp_path):
    title, counts = judge_seed(11234, unlike_footage, tmp_path)
    assert {"another break", "late start"} <= set(title.edits)
    assert not counts["Titles that fail falsely"]


def test_the_shot_after_a_long_break_is_not_lost_to_pulldown(footage, tmp_path):
    title, counts = judge_seed(5810, footage, tmp_path)
    assert {"another break", "pulldown"} <= set(title.edits)
    assert not counts["Titles with a false finding"]


@pytest.mark.xfail(
    strict=True, reason="starved encodes, and edits within slow gradients, are still misplaced"
)
def test_no_pair_is_wrong_and_no_finding_false(counts):
    assert counts["Wrong pairs"] == counts["Titles with a false finding"] == 0
