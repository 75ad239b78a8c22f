"""Generated titles, whose edits are known. benchmarks/alignment.py runs many more."""

from collections import Counter

import pytest

from benchmarks.alignment import judge_seed
from benchmarks.titles import shot_of

pytestmark = pytest.mark.long
CLIPS = "lift-pq-hevc.mp4 portrait-pq-av1.mp4 rotated-hlg-editlist.mp4 sky-pq.mp4 campus-hlg.mov"


@pytest.fixture(scope="module")
def counts(real, tmp_path_factory):
    footage, folder = [shot_of(real / name) for name in CLIPS.split()], tmp_path_factory.mktemp("titles")
    return sum((judge_seed(seed, footage, folder)[1] for seed in range(24)), Counter())


def test_no_needed_finding_is_lacking(counts):
    assert counts["Titles that lack a finding"] == 0
    assert 20 * counts["Wrong pairs"] < counts["Wrong pairs by FFmpeg"]


@pytest.mark.xfail(
    strict=True, reason="starved encodes, and edits within slow gradients, are still misplaced"
)
def test_no_pair_is_wrong_and_no_finding_false(counts):
    assert counts["Wrong pairs"] == counts["Titles with a false finding"] == 0
