"""What is recorded from the release, and looked at again in each later version.

Each function runs among the clips and the stored files, and returns JSON data.
"""

import csv
import inspect
import re
from pathlib import Path

import hdrqc

from . import clips
from .support import expected, read_json, run_all, run_each, shape

FAST = "pq_psnr,ictcp_msssim,delta_e_itp"
HEAVY = "fsim@i,vifp@pu21"
COMPARISONS = {
    "pq": ("ref", "dist", {"metrics": f"{FAST},pq_psnr_cl,ssim@pu21"}),
    "hlg_against_pq": ("hlg", "dist", {"metrics": FAST, "frames": 8, "align": "index"}),
    "resized": ("ref", "small", {"metrics": FAST, "frames": 8}),
    "offset": ("ref", "late", {"metrics": "pq_psnr"}),
    "started": ("ref", "late", {"metrics": "pq_psnr", "ref": {"start": 0.4}, "frames": 5}),
    "display": ("ref", "dist", {"metrics": FAST, "frames": 3, "display_peak": 100, "display_black": 1}),
    "cropped": ("ref", "dist", {"metrics": "delta_e_itp", "frames": 3, "crop": "128:96:16:8"}),
    "bicubic": ("ref", "dist", {"metrics": "delta_e_itp", "frames": 3, "chroma_filter": "bicubic"}),
    "sampled_by_default": ("ref", "dist", {"metrics": "fsim@i"}),
    "sampled_for_a_rule": ("ref", "dist", {"metrics": "fsim@i", "require": "fsim@i>=0.5"}),
    "keyframes": ("ref", "dist", {"metrics": HEAVY, "sample": "keyframes"}),
    "interval": ("ref", "dist", {"metrics": HEAVY, "sample": "interval"}),
    "interval_seeded": ("ref", "dist", {"metrics": HEAVY, "sample": "interval", "seed": 7}),
    "all": ("ref", "dist", {"metrics": HEAVY, "sample": "all", "frames": 6}),
    "vmaf": ("ref", "small", {"metrics": "vmaf", "frames": 8}),
    "hdr_vqm": ("ref", "dist", {"metrics": "hdr_vqm", "frames": 14}),
    "intent": ("hlg", "dist", {"metrics": "intent", "frames": 4, "align": "index"}),
}
MODELS = ("fusion", "channels", "vdp-colour", "transform")
HDR10 = "mastering-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,1):cll=1000,400"
STILL = {"bit_depth": 10, "transfer": "pq"}
TUNE = "short.mkv --target pq_psnr>=44 --encoder encoder.yaml"


def _rows(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def _columns(path):
    return list(_rows(path)[0])


def _settings(report):
    """The count of threads is left out, since it follows the machine."""
    return {key: value for key, value in report["settings"].items() if key != "threads"}


def _scores(report):
    """The frames are also given as text, since a further frame with a score would be a change."""
    scores = {name: {} for name in report["pooled"]}
    for frame in report["frames"]:
        for name, score in frame["scores"].items():
            scores[name][f"{frame['ref']}:{frame['dist']}"] = score
    frames = {name: " ".join(by_pair) for name, by_pair in scores.items()}
    return {"frames": frames, "scores": scores, "pooled": report["pooled"], "passed": report["passed"]}


def comparison(name):
    reference, distorted, options = COMPARISONS[name]
    report = hdrqc.compare(f"{reference}.mkv", f"{distorted}.mkv", **options).to_dict()
    findings = [shape(one) for one in report["findings"] if one["id"] in ("offset", "resized")]
    return _scores(report) | {"findings": findings, "last": {"time": report["frames"][-1]["time"]}}


def comparisons():
    return {name: comparison(name) for name in COMPARISONS}


def light():
    """Which frame is the brightest is left out, since a pan keeps a highlight in many."""
    measured = {name: hdrqc.inspect(f"{name}.mkv").light for name in ("ref", "hlg")}
    keys = ("max_cll", "max_cll_p9999", "max_fall", "active_picture")
    return {name: {"light": {key: one[key] for key in keys}} for name, one in measured.items()}


def pictures():
    planes = clips.stills()
    rgb = [luma[..., None] / [1023, 1100, 1200] for luma, _, _ in planes]
    return {
        "planes": hdrqc.score(*planes, metrics=f"{FAST},{HEAVY}", **STILL),
        "luma": hdrqc.score(planes[0][0], planes[1][0], metrics=FAST, **STILL),
        **{one: hdrqc.score(*rgb, metrics=FAST, transfer=one) for one in ("pq", "hlg", "sdr", "linear")},
    }


def catalogue():
    """The names in the first column of `hdrqc metrics`, and the members of each set."""
    (page,) = run_all("metrics --markdown")
    sets = re.findall(r"^\| `(\w+)` \|(.*)\|$", page.partition("## Sets")[2], re.M)
    return {
        "names": re.findall(r"^\| `([a-z]\w*)`", page, re.M),
        "sets": {name: re.findall(r"[\w@.]+", members) for name, members in sets},
    }


def every_metric():
    """A score for each plain name, kernel, plane, space and curve."""
    kernels = "psnr ssim msssim fsim vifp vif srsim gsim essim gmsd psnr_hvs psnr_hvsm psnr_ha psnr_hma"
    planes = "pq_ncl pq_cl i pu21 pu08 tpt hlg tmg2 ictcp jzazbz hdrlab100 hdrlab1000"
    of_colour = "psnr_hmac delta_e delta_e_s fsimc ssimc cssim"
    spaces = "vif@rgb.tmg2 vif@itp.pq.channels vif@ycbcr.pu21 msssim@rgb.hlg msssim@ycbcr.pu08 vmaf@rgb.pq"
    parts = {*f"{kernels} {planes} {of_colour}".split(), "default"}
    names = [
        *(name for name in expected("catalogue")["names"] if name not in parts),
        *(f"{kernel}@i" for kernel in kernels.split()),
        *(f"psnr@{plane}" for plane in planes.split()),
        *(f"{kernel}@ictcp" for kernel in of_colour.split()),
        *spaces.split(),
        "delta_e_s",
        "fsimc",
    ]
    large = [tuple(plane.repeat(2, 0).repeat(2, 1) for plane in one) for one in clips.stills()]
    return hdrqc.score(*large, metrics=names, **STILL)


def _parameters(function):
    described = {}
    for at, one in enumerate(inspect.signature(function).parameters.values()):
        if one.kind is not one.VAR_KEYWORD:  # What it takes is tested by calling.
            default = "required" if one.default is one.empty else repr(one.default)
            described[one.name] = {
                "default": default,
                "position": None if one.kind is one.KEYWORD_ONLY else at,
            }
            described[one.name]["by_name"] = one.kind is not one.POSITIONAL_ONLY
    return described


def signatures():
    functions = ("compare", "inspect", "iter_scores", "iter_tune", "score", "search", "tune")
    return {
        "all": list(hdrqc.__all__),
        "ffmpeg_python": list(hdrqc.ffmpeg_python.__all__),
        **{name: _parameters(getattr(hdrqc, name)) for name in functions},
        **{name: _parameters(getattr(hdrqc.ffmpeg_python, name)) for name in ("node", "run", "run_all")},
    }


def reports():
    """The keys, types and columns of what compare, inspect and the FFmpeg filter write."""
    graph = "ffmpeg -i dist.mkv -i ref.mkv -f null - -lavfi [0:v][1:v]hdrqc=metrics=fast:frames=3:log_path="
    run_all(
        f"compare ref.mkv late.mkv -m {FAST},fsim@i --require pq_psnr>=30 --json c.json --csv c.csv",
        "inspect black.mkv --json i.json",
        f"ffmpeg -i short.mkv -c:v libx264 -preset ultrafast -qp 10 -x264-params {HDR10} hdr10.mp4",
        "inspect hdr10.mp4 --profile hdr10 --json hdr10.json",
        f"{graph}f.json",
        f"{graph}f.csv:log_fmt=csv",
        f"{graph}v.json:log_fmt=vmaf",
        "ffmpeg -i ref.mkv -vf hdrqc=log_path=one.json -f null -",
    )
    compared = read_json("c.json")
    return {
        "compare": shape(compared),
        "defaults": _settings(compared),
        "schema": compared["schema"],
        "compare_csv": ",".join(_columns("c.csv")[:7]),
        "inspect": shape(read_json("i.json")),
        "inspect_hdr10": shape(read_json("hdr10.json")),
        "filter": shape(read_json("f.json")),
        "filter_scores": _scores(read_json("f.json"))["scores"],
        "filter_csv": ",".join(_columns("f.csv")[:6]),
        "filter_of_one_input": shape(read_json("one.json")),
        "libvmaf": shape(read_json("v.json")),
    }


def tuning_reports():
    run_all(
        f"tune {TUNE} --cache none --output tuned.mkv --json t.json -- -tune psnr",
        "tune shots.mkv --target pq_psnr>=44 --encoder encoder.yaml --cache none --per-shot --json p.json",
        "sweep short.mkv --encoder encoder.yaml --encoder 'libx264 -preset superfast' --values 14,20,26,32"
        " -m fast --cache none --json s.json --csv s.csv",
    )
    # Which findings come up depends on the encoder's build.
    tuned, shots, swept = (shape(read_json(f"{name}.json") | {"findings": []}) for name in "tps")
    return {"tune": tuned, "per_shot": shots, "sweep": swept, "sweep_csv": _columns("s.csv")}


def _write_opinions():
    channels = hdrqc.score(*clips.stills(), metrics="vif@itp.pq.channels", **STILL)
    channels = [name for name in channels if name != "vif@itp.pq"]
    features = expected("catalogue")["sets"]["vdp_colour_features"]
    columns = {"pq_psnr": (38, 54), "delta_e_itp": (12, 1)}
    columns |= dict.fromkeys(channels, (0.2, 0.95)) | dict.fromkeys(features, (3, 0.3))
    clips.write_opinions(Path("opinions.csv"), columns)
    return channels


def evaluation():
    clips.write_opinions(Path("opinions.csv"), {"first": (38, 54), "second": (12, 1)})
    run_all("evaluate opinions.csv -m first,second --bootstrap 100 --json e.json --csv e.csv")
    report = read_json("e.json")
    indexes = ("srocc", "krcc", "pearson", "direction", "count")
    values = {name: {key: one[key] for key in indexes} for name, one in report["metrics"].items()}
    return {"json": shape(report), "csv": _columns("e.csv"), "values": values}


def fitting():
    """It leaves a model of each kind in new-KIND.json."""
    features = {"fusion": "--features pq_psnr,delta_e_itp", "channels": "--features "}
    features["channels"] += ",".join(_write_opinions())
    run_all(
        *(
            f"fit {kind} opinions.csv {features.get(kind, '')} --folds 2"
            f" --output new-{kind}.json --json fit-{kind}.json"
            for kind in MODELS
        )
    )
    return {
        kind: {"report": shape(read_json(f"fit-{kind}.json")), "model": shape(read_json(f"new-{kind}.json"))}
        for kind in MODELS
    }


def models():
    return hdrqc.score(*clips.stills(), metrics=[f"my-{kind}.json" for kind in MODELS], **STILL)


def config_and_profile():
    run_all("compare ref.mkv dist.mkv --config compare.yaml")
    report = read_json("gate.json")
    inspection = hdrqc.inspect("black.mkv", profile="profile.yaml")
    return {
        "compare": _scores(report),
        "settings": _settings(report),
        "rules": {one["rule"]: one["met"] for one in report["requirements"]},
        "profile": {one.id: one.severity for one in inspection.findings},
        "built_in": {
            name: {one.id: one.severity for one in hdrqc.inspect("short.mkv", profile=name).findings}
            for name in ("hdr10", "hlg")
        },
    }


def manifests():
    """The summary of each stored manifest. They share a folder, so that a job is done only once."""
    summaries = {}
    for name in ("jobs.yaml", "jobs.csv", "jobs-list.yaml", "jobs-spreadsheet.csv"):
        ((status, _),) = run_each([f"batch {name} --out out --workers 1 -m pq_psnr --cache none"])
        rows = _rows("out/summary.csv")
        summaries[name] = {"status": status, "columns": list(rows[0])}
        for number, row in enumerate(rows):
            kept = {key: row.get(key) for key in ("status", "problems", "episode", "distorted")}
            if row["distorted"]:
                kept["pq_psnr.mean"] = float(row["pq_psnr.mean"])
            summaries[name][f"row {number}"] = kept
            assert read_json(Path("out", row["report"]))["passed"] == (row["status"] == "passed")
    return summaries
