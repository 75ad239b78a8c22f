"""VMAF and CAMBI against FFmpeg's libvmaf filter, frame by frame."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import hdrqc
from hdrqc.metrics.vmaf.models import BUILT_IN
from tests.support import oracle
from tests.support.clips import FFMPEG, HLG, cli, compare, ffmpeg, found, ids, noisy, scene, write, y4m

NAMES = {"vmaf": "vmaf", "vmaf_v1": "v1", "cambi": "cambi", "cambi_pq": "cambi_eotf_pq"}


def of_ffmpeg(ref, dist, prepare="null"):
    models = r"version=vmaf_v0.6.1|version=vmaf_v1.0.16_3d0h\:name=v1"
    features = r"name=cambi|name=cambi\:eotf=pq"
    graph = "".join(f"[{k}:v]{prepare},settb=1/30,setpts=N[in{k}];" for k in (0, 1))
    graph += f"[in0][in1]libvmaf=model='{models}':feature='{features}':log_fmt=json:log_path=log.json"
    ffmpeg("-i", dist, "-i", ref, "-lavfi", graph, "-f", "null", "-")
    frames = json.loads(Path("log.json").read_text())["frames"]
    return [{name: frame["metrics"][key] for name, key in NAMES.items()} for frame in frames]


def assert_same(report, expected, names=NAMES):
    """Its log has six decimals."""
    assert [{name: frame.scores[name] for name in names} for frame in report.frames] == [
        pytest.approx({name: one[name] for name in names}, abs=1e-6) for one in expected
    ]


def scored(ref, dist, **options):
    return compare(ref, dist, metrics=list(NAMES), sample="all", **options)


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    """The camera's speed varies, and the encode has bands."""
    folder, world = tmp_path_factory.mktemp("vmaf"), scene(30, 256, 180)
    frames = [world[k] for k in (0, 3, 4, 10, 10, 11, 25, 29)]
    ramp = (200 + np.arange(256, dtype=np.uint16) // 16)[None].repeat(70, 0)
    banded = [(np.vstack([ramp, y[70:]]), u, v) for y, u, v in noisy(frames, 12)]
    frames = [(np.vstack([ramp + 1, y[70:]]), u, v) for y, u, v in frames]
    return write(folder / "ref.mkv", frames), write(folder / "dist.mkv", banded)


@pytest.mark.long
@pytest.mark.parametrize("pix_fmt", ["yuv420p10le", "yuv420p", "yuv422p10le", "yuv444p12le"])
def test_every_frame_equals_ffmpegs(clips, pix_fmt):
    for clip, name in zip(clips, ("ref.mkv", "dist.mkv"), strict=True):
        ffmpeg("-i", clip, "-vf", f"scale=sws_dither=none,format={pix_fmt}", "-c:v", "ffv1", name)
    expected = of_ffmpeg("ref.mkv", "dist.mkv")
    assert_same(scored("ref.mkv", "dist.mkv", align="index"), expected)
    assert np.ptp([one["vmaf"] for one in expected]) > 3, "motion must matter here"
    assert pix_fmt != "yuv420p10le" or expected[0]["cambi"] > 0.1


@pytest.mark.long
def test_real_footage(shared, real):
    ref, dist = real / "lift-pq-hevc.mp4", shared / "media/pairs/lift-pq-avc-qp42.mp4"
    assert_same(scored(ref, dist, frames=60), of_ffmpeg(ref, dist, "trim=end_frame=61")[:60])


@pytest.mark.long
def test_threads_a_limit_and_one_frame_alone(clips):
    expected = of_ffmpeg(*clips)
    assert_same(scored(*clips, align="index", threads=5, frames=4), expected[:4])
    ffmpeg("-i", clips[1], "-frames:v", "1", "-c", "copy", "one.mkv")
    assert_same(scored(clips[0], "one.mkv", align="index"), of_ffmpeg(*clips, "trim=end_frame=1"))


@pytest.mark.long
def test_the_filter_gives_the_same(clips, monkeypatch):
    monkeypatch.setenv("HDRQC_FFMPEG", FFMPEG)
    graph = "hdrqc=metrics=vmaf|vif@itp.pq|delta_e_s:downscale=2:ppd=30:align=index:log_path=out.json"
    assert cli("ffmpeg", "-i", clips[1], "-i", clips[0], "-lavfi", graph, "-f", "null", "-").returncode == 0
    expected = compare(*clips, metrics="vmaf,vif@itp.pq,delta_e_s", downscale=2, ppd=30, align="index")
    assert json.loads(Path("out.json").read_text())["frames"] == expected.to_dict()["frames"]


def test_other_depths_and_ranges_of_the_same_pictures_score_alike():
    (ref,) = scene(1, 256, 180)
    (dist,) = noisy([ref], 12)
    how = {"metrics": "vmaf,vmaf_v1", "transfer": "pq", "bit_depth": 10}
    expected = hdrqc.score(ref, dist, **how)
    full = ((dist[0] - 64.0) * 1023 / 876, *((plane - 512.0) * 1023 / 896 + 512 for plane in dist[1:]))
    assert hdrqc.score(ref, full, ref={"range": "narrow"}, dist={"range": "full"}, **how) == expected
    rgb = [oracle.pq(oracle.light(picture)) for picture in (ref, dist)]
    assert hdrqc.score(*rgb, metrics="vmaf", transfer="pq")["vmaf"] == pytest.approx(
        expected["vmaf"], abs=0.01
    )


def test_mixed_signals_meet_in_hdr10_and_the_report_says_so():
    frames = scene(2, 256, 180)
    rgb = [oracle.pq(oracle.light(frame, "hlg")) for frame in frames]
    luma = [one @ oracle.LUMINANCE for one in rgb]
    as_pq = [
        tuple(
            np.round(p).astype(np.uint16)
            for p in (
                64 + 876 * y,
                512 + 896 * (c[..., 2] - y) / 1.8814,
                512 + 896 * (c[..., 0] - y) / 1.4746,
            )
        )
        for c, y in zip(rgb, luma, strict=True)
    ]
    dist = write("dist.mkv", noisy(as_pq, 6), pix_fmt="yuv444p10le")
    report = compare(write("hlg.mkv", frames, tags=HLG), dist, metrics="vmaf", align="index")
    expected = of_ffmpeg(write("pq.mkv", as_pq, pix_fmt="yuv444p10le"), dist)
    assert [one.scores["vmaf"] for one in report.frames] == pytest.approx(
        [one["vmaf"] for one in expected], abs=0.01
    )
    assert all(
        words in found(report, "metric_caveat").message for words in ("trained on SDR", "converted to PQ")
    )


def test_cambi_reads_a_smaller_encode_before_it_is_resized(clips):
    ffmpeg("-i", clips[0], "-vf", "scale=512:360", "-c:v", "ffv1", "large.mkv")
    report = compare("large.mkv", clips[1], metrics="cambi", sample="all", align="index")
    assert_same(report, of_ffmpeg(*clips), ["cambi"])


def test_codes_above_the_bit_depth_do_not_crash_it():
    wild = tuple(np.random.default_rng(0).integers(0, 65536, (3, 180, 256), np.uint16))
    clip = y4m("wild.y4m", [wild], extra="C444p10")
    assert scored(clip, clip, transfer="pq").frames[0].scores.keys() == NAMES.keys()


@pytest.mark.long
def test_tuning_to_vmaf_and_to_a_metric_with_a_negative_weight(clips, monkeypatch):
    monkeypatch.setenv("HDRQC_FFMPEG", FFMPEG)
    how = {"encoder": "libx264", "arguments": "-preset ultrafast", "cache": "none", "output": "out.mkv"}
    result = hdrqc.tune(clips[0], "vmaf>=92,msssim@itp.pq>=0.9", **how)
    assert 92 <= np.mean([one["vmaf"] for one in of_ffmpeg(clips[0], "out.mkv")]) < 96
    assert "negative_weight" in ids(result)
    assert "weighs T negatively" in found(result, "negative_weight").message


@pytest.mark.long_after_first
@pytest.mark.parametrize("size", [(360, 640), (200, 224)])
def test_widths_at_which_libvmafs_vector_code_is_wrong(size):
    frames = scene(2, *size)
    ref, dist = write("ref.mkv", frames), write("dist.mkv", noisy(frames, 25))
    assert_same(scored(ref, dist), of_ffmpeg(ref, dist))


def test_narrow_and_wide_pictures_side_by_side():
    pairs = [(ref, *noisy([ref], 25)) for width in (200, 640) for ref in scene(1, width, 100)] * 12

    def vmaf(pair):
        return hdrqc.score(*pair, metrics="vmaf", transfer="pq", bit_depth=10)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(vmaf, pairs)) == list(map(vmaf, pairs[:2])) * 12


def test_display_limits_reach_neither_side_of_a_mixed_pair():
    (ref,) = scene(1, 256, 180)
    how = {"metrics": "vmaf,wpsnr", "bit_depth": 10, "ref": {"transfer": "hlg"}, "dist": {"transfer": "pq"}}
    assert hdrqc.score(ref, ref, display_peak=50, display_black=5, **how) == hdrqc.score(ref, ref, **how)


def by_model(ref, dist, model):
    graph = f"libvmaf=model='{model}':log_fmt=json:log_path=log.json"
    ffmpeg("-i", dist, "-i", ref, "-lavfi", graph, "-f", "null", "-")
    frames = json.loads(Path("log.json").read_text())["frames"]
    first = int("hfr" in model)  # hdrqc leaves out the first frame, whose motion is that of the third.
    return pytest.approx([frame["metrics"]["vmaf"] for frame in frames[first:]], abs=1e-6)


@pytest.fixture(scope="module")
def larger(clips, tmp_path_factory):
    made = [tmp_path_factory.mktemp("larger") / "clip.mkv" for _ in clips]
    for clip, path in zip(clips, made, strict=True):
        ffmpeg("-i", clip, "-vf", "scale=640:360", "-c:v", "ffv1", path)
    return made


@pytest.mark.long_after_first
@pytest.mark.parametrize("version", sorted(BUILT_IN, key=lambda name: "hfr" not in name))
def test_every_built_in_model_equals_ffmpegs(larger, version):
    report = compare(*larger, vmaf_model=version, align="index")
    assert [one.scores["vmaf"] for one in report.frames if "vmaf" in one.scores] == by_model(
        *larger, f"version={version}"
    )


@pytest.mark.long
@pytest.mark.parametrize("version", BUILT_IN)
def test_the_smallest_picture_that_a_model_takes_is_scored_as_by_ffmpeg(version):
    side = BUILT_IN[version].least_side or 96
    for height, count in ((side, 3), (32, 0)):
        frames = scene(3, side + 64, height)
        files = write("ref.mkv", frames), write("dist.mkv", noisy(frames, 8))
        done = cli(
            "compare", *files, "-m", "vmaf", "--vmaf-model", version, "--align", "index", "--json", "-"
        )
        scores = [one["scores"]["vmaf"] for one in json.loads(done.stdout)["frames"] if one["scores"]]
        assert scores == (by_model(*files, f"version={version}") if count else [])


def test_neg_and_4k_have_names(clips):
    report = compare(*clips, metrics="vmaf_neg,vmaf_4k", align="index")
    for name, version in (("vmaf_neg", "vmaf_v0.6.1neg"), ("vmaf_4k", "vmaf_4k_v0.6.1")):
        assert [one.scores[name] for one in report.frames] == by_model(*clips, f"version={version}")


def test_a_model_file_beside_its_config(clips):
    features = [f"VMAF_integer_feature_{name}_score" for name in ("adm2", "motion2", "vif_scale0")]
    vectors = "40 1:1 2:0.3 3:1 \n-25 1:0.2 2:0.1 3:0.4 \n"
    svm = f"svm_type nu_svr\nkernel_type rbf\ngamma 0.5\nnr_class 2\ntotal_sv 2\nrho -50\nSV\n{vectors}"
    model = {
        "model_type": "LIBSVMNUSVR",
        "norm_type": "linear_rescale",
        "feature_names": features,
        "model": svm,
    }
    model |= {"slopes": [1, 1, 0.05, 1], "intercepts": [0, 0, 0, 0], "score_clip": [0, 100]}
    Path("own").mkdir()
    Path("own/mine.json").write_text(json.dumps({"model_dict": model}))
    Path("own/config.yaml").write_text(
        "metrics: pq_psnr\nvmaf_model: mine.json\nrequire: vmaf>=1\nalign: index\n"
    )
    frames = json.loads(cli("compare", *clips, "--config", "own/config.yaml", "--json", "-").stdout)["frames"]
    scores = [one["scores"]["vmaf"] for one in frames]
    assert scores == by_model(*clips, "path=own/mine.json")
    assert np.ptp(scores) > 1


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("vmaf_v0.6.1ne", None, "vmaf_v0.6.1neg"),
        ("gone.json", None, "no such file"),
        ("empty.json", "", "not one VMAF model"),
        ("other.json", '{"format": 1}', "not one VMAF model"),
        ("half.json", '{"model_dict": {"feature_names": ["nothing"]}}', "cannot load it"),
    ],
)
def test_a_bad_model_is_refused_by_name(clips, name, text, cause):
    if text is not None:
        Path(name).write_text(text)
    done = cli("compare", *clips, "--vmaf-model", name, text=True)
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr


def test_cambi_needs_no_reference(clips):
    expected = [one["cambi_pq"] for one in of_ffmpeg(*clips)]
    inspection = hdrqc.inspect(
        clips[1], metrics="cambi_pq", sample="all", require=f"cambi_pq<={min(expected) / 2}"
    )
    assert inspection.pooled["cambi_pq"]["mean"] == pytest.approx(np.mean(expected), abs=1e-6)
    assert (inspection.passed, inspection.to_dict()["requirements"][0]["met"]) == (False, False)
    done = cli("inspect", clips[1], "--require", "cambi_pq<=100", "--html", "page.html", text=True)
    assert (done.returncode, f"{expected[0]:.3f}" in done.stdout) == (0, True)
    assert "cambi_pq" in Path("page.html").read_text()
    with pytest.raises(hdrqc.UsageError, match="pq_psnr needs a reference"):
        hdrqc.inspect(clips[1], metrics="cambi,pq_psnr")
