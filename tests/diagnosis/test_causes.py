"""Each mistake, made by FFmpeg, is named once; its flag removes it; and honest encodes raise nothing."""

import re

import numpy as np
import pytest

import hdrqc
from benchmarks.causes import is_named, mistakes, tagged
from tests.diagnosis.support import causes_in, pictures, spoilt, stretched
from tests.support.clips import PQ, cli, ffmpeg, found, noisy, scene, write, y4m

TO_SDR = mistakes("pq")["tone mapped or regraded"].filters
AS_RGB = "zscale=m=gbr:r=full,format=gbrp10le"


@pytest.fixture(scope="module")
def masters(tmp_path_factory):
    """One short clip's codes, tagged with each transfer."""
    folder = tmp_path_factory.mktemp("masters")
    made = {"pq": write(folder / "pq.mkv", scene(8, 320, 180, speed=3), 10)}
    for transfer in ("hlg", "sdr"):
        made[transfer] = str(folder / f"{transfer}.mkv")
        ffmpeg("-i", made["pq"], "-vf", tagged(transfer), "-c:v", "ffv1", made[transfer])
    return made


def encode(master, filters, tags=None, crf=12):
    chain = f"{filters},format=yuv420p10le,{tags or tagged('pq')}"
    ffmpeg("-i", master, "-vf", chain, "-c:v", "libx264", "-preset", "veryfast", "-crf", crf, "dist.mp4")
    return "dist.mp4"


def converted(master, filters, name="ref.mkv"):
    ffmpeg("-i", master, "-vf", filters, "-c:v", "ffv1", name)
    return name


def compare(ref, dist, /, **options):
    return hdrqc.compare(ref, dist, metrics="delta_e_itp", align="index", **options)


def mean(report):
    return report.pooled["delta_e_itp"]["mean"]


def assert_the_flag_does_as_it_says(ref, dist, report, cause):
    options = {"ref": {}, "dist": {}}
    for key, value in cause.details["options"].items():
        side, _, tag = key.partition("_")
        options.get(side, options)[tag if side in ("ref", "dist") else key] = value
    mended = compare(ref, dist, **options)
    assert [one.id for one in causes_in(mended) if not one.details.get("registered")] == []
    assert cause.details["delta_e"] == pytest.approx(mean(report), rel=0.1)
    assert cause.details["delta_e_undone"] == pytest.approx(mean(mended), rel=0.15)


@pytest.mark.long_after_first
@pytest.mark.parametrize("transfer", ["pq", "hlg", "sdr"])
@pytest.mark.parametrize("name", mistakes("pq"))
def test_a_mistake_is_named_once_and_its_flag_removes_it(masters, name, transfer):
    mistake, master = mistakes(transfer)[name], masters[transfer]
    report = compare(master, dist := encode(master, mistake.filters, mistake.tags or tagged(transfer)))
    (cause,) = causes_in(report)
    assert is_named(mistake, cause), cause.message
    assert (report.findings[0], cause.severity) == (cause, "warning")
    assert (cause.details["start"], cause.details["end"]) == (0, 0.8)
    has_flag = cause.id.endswith(("mismatch", "shifted"))
    assert ("options" in cause.details) == has_flag
    if has_flag:
        assert_the_flag_does_as_it_says(master, dist, report, cause)


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("of_master", "filters", "id", "details"),
    [
        ("null", "zscale=r=full,scale=160:90", "range_mismatch", {"flag": "--dist-range full"}),
        ("null", "zscale=m=709,scale=214:120", "matrix_mismatch", {"flag": "--dist-matrix bt709"}),
        ("null", "crop=iw-4:ih:0:0,pad=iw+4:ih:4:0,scale=160:90", "picture_shifted", {"x": 4, "y": 0}),
        ("null", "scale=160:90,chromashift=cbv=-1:crv=-1", "chroma_shifted", {"x": 0, "y": -4}),
        ("null", "scale=160:90,il=ls=1:cs=1", "fields_swapped", {}),
        ("null", "format=yuv444p10le,crop=iw:ih-1:0:0,pad=iw:ih+1:0:1", "picture_shifted", {"x": 0, "y": 1}),
        ("null", "zscale=m=ictcp", "matrix_mismatch", {"flag": "--dist-matrix ictcp"}),
        (
            "null",
            "zscale=t=709:p=709:m=709:npl=100",
            "transfer_mismatch",
            {"flag": "--dist-transfer sdr --dist-primaries bt709 --dist-matrix bt709"},
        ),
        ("null", "hue=s=0", "regraded", {"saturation": 0}),
        ("null", "lutyuv=y='min(val,520+(val-520)/3)'", "regraded", {}),
        ("crop=iw:120,pad=iw:180:0:30", "zscale=r=full", "range_mismatch", {"flag": "--dist-range full"}),
        ("crop=iw:120,pad=iw:180:0:30", "shuffleplanes=0:2:1", "chroma_swapped", {}),
        (
            "crop=iw:120,pad=iw:180:0:30",
            "geq=lum='if(between(X,100,219)*between(Y,160,171),700,lum(X,Y))':cb='cb(X,Y)':cr='cr(X,Y)':i=n",
            "overlay",
            {"box": {"width": 120, "height": 12, "x": 100, "y": 160}},
        ),
        (AS_RGB, "zscale=m=709:r=tv", "matrix_mismatch", {"flag": "--dist-matrix bt709"}),
        (AS_RGB, "zscale=m=2020_ncl:r=full", "range_mismatch", {"flag": "--dist-range full"}),
        (
            AS_RGB,
            "zscale=m=2020_ncl:r=tv,format=yuv420p10le,chromashift=cbh=1:crh=1",
            "chroma_shifted",
            {"x": 2},
        ),
    ],
)
def test_other_shapes_and_masters(masters, of_master, filters, id, details):
    master = converted(masters["pq"], of_master)
    (cause,) = causes_in(compare(master, encode(master, filters, crf=8)))
    assert (cause.id, {key: cause.details[key] for key in details}) == (id, details)


@pytest.mark.long
def test_levels_squeezed_twice_from_a_full_range_master_have_no_flag(masters):
    master = converted(masters["pq"], AS_RGB)
    squeezed = f"zscale=m=2020_ncl:r=tv,format=yuv420p10le,{tagged('pq', levels='pc')},zscale=r=tv"
    (cause,) = causes_in(compare(master, encode(master, squeezed)))
    assert (cause.id, "flag" in cause.details) == ("range_mismatch", False)
    assert "squeezed" in cause.message


@pytest.mark.long
def test_tone_mapped_sdr_tagged_pq_is_a_wrong_transfer_and_then_another_grade(masters):
    master = converted(masters["pq"], "lutyuv=y='val*0.75'")
    report = compare(master, dist := encode(master, TO_SDR))
    (cause,) = causes_in(report)
    assert cause.details["flag"] == "--dist-transfer sdr --dist-primaries bt709 --dist-matrix bt709"
    as_sdr = {"transfer": "sdr", "primaries": "bt709", "matrix": "bt709"}
    assert [one.id for one in causes_in(compare(master, dist, dist=as_sdr))] == ["regraded"]


@pytest.mark.long
def test_sdr_converted_for_a_brighter_white_is_another_grade_with_a_flag(masters):
    dist = encode(masters["sdr"], "zscale=t=smpte2084:p=2020:m=2020_ncl:npl=203")
    (cause,) = causes_in(report := compare(masters["sdr"], dist))
    assert (cause.id, cause.details["flag"]) == ("regraded", "--sdr-white 203")
    assert_the_flag_does_as_it_says(masters["sdr"], dist, report, cause)


@pytest.mark.long
def test_a_flag_keeps_the_other_input_from_borrowing_it(masters):
    mistake = mistakes("pq")["primaries misread"]
    ffmpeg("-i", masters["pq"], "-vf", mistake.filters, "-strict", -1, "dist.y4m")
    (cause,) = causes_in(report := compare(masters["pq"], "dist.y4m"))
    assert cause.details["flag"] == "--ref-primaries bt709 --dist-primaries bt2020"
    assert_the_flag_does_as_it_says(masters["pq"], "dist.y4m", report, cause)


@pytest.mark.long
def test_two_mistakes_are_two_findings(masters):
    dist = encode(masters["pq"], "crop=iw-6:ih:0:0,pad=iw+6:ih:6:0,shuffleplanes=0:2:1")
    assert {one.id for one in causes_in(compare(masters["pq"], dist))} == {
        "picture_shifted",
        "chroma_swapped",
    }


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("transfer", "filters", "tags", "crf"),
    [
        *(("pq", scale, None, crf) for scale in ("null", "scale=106:60") for crf in (10, 30, 45)),
        ("pq", "scale=640:360", None, 20),
        ("pq", "format=yuv420p", None, 20),
        ("pq", "unsharp=5:5:1.5", None, 20),
        ("pq", "gblur=sigma=2", None, 20),
        ("pq", "scale=iw:ih/2:flags=area,scale=iw:ih*2:flags=neighbor", None, 10),
        ("pq", "yadif", None, 10),
        ("pq", "zscale=r=full", tagged("pq", levels="pc"), 20),
        ("pq", "zscale=m=709", tagged("pq", matrix="bt709"), 20),
        ("hlg", "zscale=t=smpte2084:npl=1000", None, 20),
        ("hlg", "zscale=t=smpte2084:npl=1000:agamma=0", None, 20),
        ("sdr", "zscale=t=smpte2084:p=2020:m=2020_ncl:npl=100", None, 20),
    ],
)
def test_an_honest_encode_has_no_cause(masters, transfer, filters, tags, crf):
    assert causes_in(compare(masters[transfer], encode(masters[transfer], filters, tags, crf))) == []


@pytest.mark.long
def test_real_conversions_and_encodes_have_no_cause(shared):
    real, pairs = shared / "media" / "real", shared / "media" / "pairs"
    for ref, dist in (
        ("campus-hlg.mov", "campus-as-pq-qp22.mp4"),
        ("lift-pq-hevc.mp4", "lift-pq-avc-qp42.mp4"),
    ):
        assert causes_in(compare(real / ref, pairs / dist, frames=150)) == []


@pytest.mark.parametrize("size", [(2, 2), (16, 8), (33, 47), (400, 6)])
def test_pictures_too_small_to_tell_have_no_cause(size):
    frames = [tuple(np.ascontiguousarray(one) for one in planes) for planes in scene(2, *size)]
    assert causes_in(compare(write("a.mkv", frames), write("b.mkv", noisy(frames)), register=True)) == []


def test_side_effects_follow_the_cause_and_keep_a_profiles_severity():
    bright = [(np.minimum(luma + 260, 940), cb, cr) for luma, cb, cr in pictures(6)]
    ref = write("a.mkv", bright, tags=PQ | {"color_trc": 18})
    report = compare(ref, write("b.mkv", noisy(bright, 1)), profile="hdr10")
    cause, effect = report.findings[0], found(report, "implausible_light")
    assert (cause.id, cause.severity, effect.severity) == ("transfer_mismatch", "error", "error")
    assert effect.message.endswith("This probably follows from transfer_mismatch.")
    assert effect.details["follows_from"] == "transfer_mismatch"
    assert "follows_from" not in found(report, "metadata_missing").details


@pytest.mark.parametrize("off", [{"diagnosis": False}, {"checks": False}])
def test_diagnosis_can_be_turned_off(off):
    ref, dist = write("a.mkv", pictures(3)), write("b.mkv", spoilt(pictures(3), stretched))
    assert (len(causes_in(compare(ref, dist))), causes_in(compare(ref, dist, **off))) == (1, [])


@pytest.mark.long
def test_the_command_gives_the_evidence_and_takes_its_own_flag():
    inputs = y4m("a.y4m", pictures(6)), y4m("b.y4m", spoilt(pictures(6), stretched)), "--transfer", "pq"
    said = cli("compare", *inputs).stderr.decode()
    evidence = r"reads as full range tagged narrow: delta E falls from [\d.]+ to ([\d.]+) with (--.*?)\. "
    after, flags = re.search(evidence, said).groups()
    assert flags == "--dist-range full"
    again = cli("compare", *inputs, *flags.split(), "-m", "fast")
    assert b"mismatch" not in again.stderr
    assert f"{after} delta E ITP" in again.stdout.decode()
