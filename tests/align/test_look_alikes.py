"""Edits whose pictures, or lengths, also fit a wrong reading."""

from fractions import Fraction

import numpy as np
import pytest

from tests.align.test_coverage import BARS, BLACK, FIRST, SECOND, THIRD, garbage, right, run
from tests.support.clips import compare, found, ids, pairs, scene, write

pytestmark = pytest.mark.long


def gradient(count, start=0.0, speed=0.001):
    y, x = np.mgrid[-1:1:108j, -1.8:1.8:192j]
    angles = start + speed * np.arange(count)
    return [
        (np.rint(400 + 100 * (x * np.cos(a) + y * np.sin(a))).astype(np.uint16), *BLACK[1:]) for a in angles
    ]


def mixed(one, other, share):
    return tuple(
        np.rint((1 - share) * a + share * b).astype(np.uint16) for a, b in zip(one, other, strict=True)
    )


@pytest.mark.parametrize("is_in_the_reference", [False, True])
def test_a_long_black_leader_is_not_the_other_inputs_break(is_in_the_reference):
    title = FIRST + [BLACK] * 12 + SECOND
    order = slice(None, None, -1 if is_in_the_reference else 1)
    report = run(*[title, [BLACK] * 400 + title][order], max_offset=4)
    assert pairs(report)[-102:] == [(k, k + 400)[order] for k in range(102)]
    assert report.passed


def test_a_still_first_shot_is_no_part_of_a_long_leader():
    still = FIRST[:1] * 45
    report = run([BARS] * 300 + still + [BLACK] * 10 + SECOND, still + [BLACK] * 220 + SECOND, max_offset=4)
    assert pairs(report)[:45] + pairs(report)[-45:] == right(
        [*range(300, 345), *[None] * 220, *range(355, 400)]
    )
    assert report.passed


def test_a_still_shot_between_a_leader_and_a_loss_of_the_same_length_is_found():
    first, lost = FIRST[:1] * 30, scene(100, seed=7)
    report = run(first + lost + THIRD, [BARS] * 100 + first + THIRD + [BLACK] * 9)
    assert pairs(report) == right([*[None] * 100, *range(30), *range(130, 175)])
    assert "content_missing" in ids(report)
    assert "picture_damaged" not in ids(report)


def test_most_of_a_second_of_garbage_in_a_slow_shot_is_damage():
    title = gradient(90)
    stale = title[:30] + [garbage(one) for one in FIRST[:20]] + title[30:70]  # The encoder lags after it.
    report = run(title + SECOND, stale + SECOND)
    assert pairs(report) == right(range(135))
    assert found(report, "picture_damaged").details["frames"] == [*range(30, 50)]


def test_a_converted_rate_is_found_when_the_counts_of_frames_agree_by_chance():
    title = scene(150, speed=0.5)
    sources = [30 + 4 * k // 5 for k in range(150)]
    rng = np.random.default_rng(0)
    error = rng.normal(0, 12, (18, 32)).repeat(6, 0).repeat(6, 1)
    encode = [(np.rint(title[k][0] + error).astype(np.uint16), *title[k][1:]) for k in sources]
    report = run(title, encode, rates=(24, 30))
    assert np.abs(np.subtract(pairs(report), right(sources))).max() <= 1
    assert "frames_repeated" not in ids(report)


def test_a_hard_first_frame_after_a_cut_between_similar_shots_is_not_broken():
    title, rng = gradient(30) + gradient(30, start=0.5), np.random.default_rng(0)
    blocks = 70 * (rng.random((18, 32)) < 0.06).repeat(6, 0).repeat(6, 1)
    encode = [*title[:30], ((title[30][0] + blocks).astype(np.uint16), *BLACK[1:]), *title[31:]]
    assert "picture_damaged" not in ids(run(title, encode))
    encode = [*title[:40], ((title[40][0] + blocks).astype(np.uint16), *BLACK[1:]), *title[41:]]
    assert found(run(title, encode), "picture_damaged").details["frames"] == [40]


@pytest.mark.parametrize("phase", [Fraction(k, 5) for k in range(5)], ids=str)
def test_a_converters_cadence_is_found_where_no_one_frame_shows_it(phase):
    """Each repeat is coded as nearly half of the next frame, as a starved B-frame is."""
    title = scene(101, speed=3)
    sources = [int((n + phase) * Fraction(5, 6)) for n in range(119)]
    encode = [
        mixed(title[k], title[k + 1], 0.47 * (n > 0 and k == sources[n - 1])) for n, k in enumerate(sources)
    ]
    report = compare(write("ref.mkv", title[:100], 25), write("dist.mkv", encode, 30))
    assert pairs(report) == right(sources)


def test_black_frames_are_broken_although_they_have_spread_to_the_frame_before():
    title = scene(60, speed=0.2)
    coded = [mixed(one, BLACK, 0.2) for one in title]
    encode = [*coded[:29], mixed(title[29], BLACK, 0.45), *[BLACK] * 10, *coded[40:]]
    report = compare(write("ref.mkv", title), write("dist.mkv", encode))
    assert found(report, "picture_damaged").details["count"] == 10


def test_a_frame_woven_from_black_and_a_faint_picture_is_not_broken_when_it_loses_its_shapes():
    title = (
        FIRST + [BLACK] * 10 + [mixed(one, gradient(1, speed=0)[0], 0.5) for one in gradient(30, start=2.6)]
    )
    cut = len(FIRST) + 10
    blocks = np.random.default_rng(0).normal(0, 30, (18, 32)).repeat(6, 0).repeat(6, 1)
    woven = (np.rint(mixed(BLACK, title[cut], 0.5)[0] + blocks).astype(np.uint16), *BLACK[1:])
    report = compare(write("ref.mkv", title), write("dist.mkv", [*title[:cut], woven, *title[cut + 1 :]]))
    assert "picture_damaged" not in ids(report)


def test_a_starved_frame_woven_across_a_cut_is_not_broken_but_one_torn_across_it_is():
    title, cut = FIRST + SECOND, len(FIRST)
    before, after = title[cut - 1][0], title[cut][0]
    # Coding error of a ninth of the step leaves a mix fitting about three times better than either picture.
    noise = np.random.default_rng(0).normal(0, (before - after.astype(float)).std() / 3, (18, 32))
    woven = np.clip(before / 2 + after / 2 + noise.repeat(6, 0).repeat(6, 1), 64, 940).astype(np.uint16)
    for luma, is_broken in ((woven, False), (np.vstack([before[:54], after[54:]]), True)):
        encode = [*title[:cut], (luma, *title[cut][1:]), *title[cut + 1 :]]
        report = compare(write("ref.mkv", title), write("dist.mkv", encode))
        assert ("picture_damaged" in ids(report)) == is_broken
