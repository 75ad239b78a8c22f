"""Undoing shifts before scoring."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import hdrqc
from tests.diagnosis.support import causes_in, findings_of, moved, pictures, run, shifted, spoilt, summary_of
from tests.support.clips import compare, flat, found, ids, is_perfect, noisy, scene, write


def psnrs(results):
    return [one.scores.scores["pq_psnr"] for one in results]


@settings(max_examples=15)
@given(x=st.integers(-10, 10), y=st.integers(-6, 6), checks=st.booleans())
def test_any_shift_is_undone_exactly_from_the_first_frame(x, y, checks):
    results = run(
        [shifted(one, 2 * x, 2 * y) for one in pictures(6)], pictures(6), register=True, checks=checks
    )
    assert psnrs(results) == [100] * 6
    said = [(one.id, one.details["x"], one.details["y"]) for one in findings_of(summary_of(results))]
    assert said == [("picture_shifted", 2 * x, 2 * y)] * bool(x or y)


def test_the_report_says_so_and_the_checks_see_the_whole_picture():
    ref, dist = write("a.mkv", pictures(8)), write("b.mkv", [shifted(one, 0, -2) for one in pictures(8)])
    plain, registered = (compare(ref, dist, align="index", register=on) for on in (False, True))
    assert is_perfect(registered)
    assert ids(registered) == ids(plain) == {"picture_shifted"}
    said = found(registered, "picture_shifted")
    assert (said.severity, said.details["registered"], said.details["delta_e_undone"]) == ("info", True, 0)
    assert "shifted 2 pixels up; --register undid that" in said.message
    assert plain.pooled == compare(ref, dist, align="index", diagnosis=False).pooled
    assert "picture_shifted" in compare(ref, dist, align="index", register=True, profile="hdr10").failures


def test_shifted_chroma_is_undone():
    dists = [(luma, moved(cb, 1, 0, 512), moved(cr, 1, 0, 512)) for luma, cb, cr in pictures(6)]
    report = compare(write("a.mkv", pictures(6)), write("b.mkv", dists), align="index", register=True)
    assert is_perfect(report)
    assert [(one.id, one.details["x"]) for one in causes_in(report)] == [("chroma_shifted", 2)]


@pytest.mark.parametrize(("x", "y"), [(0.5, 0), (-1.25, 2.5), (3, -1)])
def test_odd_and_fractional_shifts(x, y):
    def spline(plane, step):
        return (
            ndimage.shift(plane.astype(float), (y / step, x / step), mode="nearest").round().astype(np.uint16)
        )

    dists = [tuple(map(spline, planes, (1, 2, 2))) for planes in pictures(5)]
    results = run(dists, pictures(5), register=True)
    (cause,) = findings_of(summary_of(results))
    assert (cause.details["x"], cause.details["y"]) == pytest.approx((x, y), abs=0.06)
    assert min(psnrs(results)) > 60 > 45 > max(psnrs(run(dists, pictures(5))))


@pytest.mark.long_after_first
@pytest.mark.parametrize("threads", [0, 3])
def test_a_shift_is_followed_from_the_frame_on_which_it_begins_to_that_on_which_it_ends(threads):
    refs = [flat(64)] * 12 + pictures(40)
    results = run(spoilt(refs, shifted, slice(12, 31), sigma=0), refs, threads, register=True)
    assert psnrs(results) == [100] * 52
    assert [one.distorted.number for one in results] == list(range(52))
    assert findings_of(summary_of(results))[0].details["start"] == 1.2


def test_a_few_wrong_pairs_in_a_pan_are_not_registered_away():
    dists = list(pictures())
    dists[8:11] = pictures()[9:12]
    results = run(dists, pictures(), register=True)
    assert [k for k, psnr in enumerate(psnrs(results)) if psnr < 100] == [8, 9, 10]
    assert findings_of(summary_of(results)) == []


def test_an_encode_that_is_not_shifted_scores_the_same():
    dists = noisy(pictures(6))
    assert psnrs(run(dists, pictures(6), register=True)) == psnrs(run(dists, pictures(6)))


def test_a_lone_pair_is_registered():
    assert psnrs(run([shifted(*pictures(1))], pictures(1), register=True)) == [100]


@pytest.mark.long
def test_metrics_that_read_other_frames_go_through_a_change_of_shift():
    refs = scene(20, 256, 192, speed=3)
    dists = spoilt(refs, shifted, slice(7, None), sigma=0)
    options = {"metrics": "vmaf,hdr_vqm,pq_psnr", "align": "index", "sample": "all"}
    ref = write("a.mkv", refs, 10)
    pooled = hdrqc.compare(ref, write("b.mkv", dists, 10), register=True, **options).pooled
    assert pooled["vmaf"]["min"] > 97
    assert pooled["hdr_vqm"] == hdrqc.compare(ref, ref, **options).pooled["hdr_vqm"]
