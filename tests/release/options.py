"""Every option of the release, with values that it takes, and the commands that take it."""

from .support import expected

SPELLINGS = expected("spellings")
SWITCH = [True, False]
INTENT = {
    "jnd_model": ["linear", "stepped", "quadratic"],
    "jnd_background": SWITCH,
    "slight_jnd": [1.5],
    "significant_jnd": [3.5],
    "slight_codes": [2.5],
    "significant_codes": [6.5],
    "intent_window": [8],
    "segment_share": [0.1],
    "local_segments": [3],
}
# None leaves an option out of that round, since ppd and the two after it exclude each other.
VIEWING = {"downscale": [1, 2], "ppd": [50, None], "display_size": [None, 55], "viewing_distance": [None, 2]}
METRICS = {"metrics": ["pq_psnr", "PQ-PSNR,delta_e_itp"], **VIEWING, **INTENT}
DISPLAY = {
    "hlg_peak": [2000],
    "sdr_white": [203],
    "linear_scale": [80],
    "display_peak": [900],
    "display_black": [0.01],
    "chroma_filter": ["nearest", "bilinear", "bicubic"],
}
FORMAT = {"size": ["256x192"], "pix_fmt": ["yuv420p10le"], "fps": ["10", "60000/1001"], "stream": [0, "v:0"]}
CROP = {"crop": ["128:96:0:0"]}
SOURCE = SPELLINGS | FORMAT
INPUT = SOURCE | CROP | {"start": [0.1, "00:00:00.1", "100ms"]}
THREADS = {"threads": [1]}
SAMPLING = {"sample": ["keyframes", "interval", "all"], "seed": [2], **THREADS}
LENGTH = {"frames": [2], "duration": [0.5, "00:00:01"]}
PROFILE = {"profile": ["hdr10", "hlg", "profile.yaml"]}
GRAIN = {"film_grain": SWITCH}
ALIGN = {"align": ["auto", "timestamp", "index"]}
JUDGING = METRICS | SAMPLING | PROFILE | {"require": ["pq_psnr.p5>=1"], "checks": SWITCH}
SCORING = JUDGING | LENGTH | ALIGN | {"max_offset": [2]}
CHECKING = PROFILE | LENGTH | THREADS | GRAIN
GAUGES = {"listen": ["127.0.0.1:0", "0"], "name": ["tap"], "window": [5]}
PROBING = {"knob": ["crf", "qp", "bitrate"], "samples": [2], "sample_length": [1], "cache": ["none", "kept"]}
ENCODER = {"encoder": ["libx264", "libx265", "libsvtav1"]}
TUNING = ENCODER | {"target": ["pq_psnr>=40"], "step": [2], "max_step": [3]}
TUNING |= {"chroma_offsets": SWITCH, "per_shot": SWITCH}
OF_PROBES = PROBING | METRICS | SAMPLING | SOURCE | DISPLAY
OPINIONS = {"mos": ["mos", None], "ratings": [None, "absent-ratings.csv"], "viewers": [None, "user*"]}
OPINIONS |= {"content": ["name"], "content_pattern": ["(.)"], "dataset": ["test"], "seed": [1]}
JSON, CSV, HTML = ({kind: [f"out.{kind}"]} for kind in ("json", "csv", "html"))
PICTURES = {"maps": ["maps"], "map_frames": ["0,2-3"], "worst": [2], "worst_by": ["pq_psnr"]}
EVALUATING = {"metrics": ["a,b*"], "ci": ["ci"], "logistic": SWITCH, "bootstrap": [100]}
FITTING = {"output": ["m.json"], "features": ["a,b"], "baseline": ["c"], "dmos": SWITCH, "folds": [3]}


def sided(options):
    return {f"{prefix}{key}": values for key, values in options.items() for prefix in ("", "ref_", "dist_")}


COMPARING = SCORING | GRAIN | DISPLAY | sided(INPUT)
READING = sided(INPUT) | DISPLAY | LENGTH | ALIGN | THREADS | {"root": ["."]}
COMMANDS = {
    "compare absent.yuv absent.yuv": COMPARING | JSON | CSV | HTML | PICTURES,
    "inspect absent.yuv": CHECKING | INPUT | DISPLAY | JSON | HTML,
    "filter --reference absent.yuv": COMPARING | JSON | CSV | GAUGES,
    "tune absent.yuv": TUNING | OF_PROBES | JSON | HTML | {"output": ["out.mkv"]},
    "sweep absent.yuv": ENCODER | {"values": ["20,30"]} | OF_PROBES | JSON | CSV | HTML,
    "batch absent.csv --out out": COMPARING | TUNING | PROBING | HTML,
    "evaluate absent.csv": OPINIONS | EVALUATING | JSON | CSV | HTML,
    "fit transform absent.csv": OPINIONS | FITTING | READING | JSON,
}
"""Each of these options is both a flag and a key of the command's config."""
SEVERITY = {"severity": [dict.fromkeys(expected("finding_ids"), one) for one in ("error", "warning", "info")]}
ONLY_IN_CONFIGS = {
    "compare": SEVERITY,
    "inspect": SEVERITY | sided(INPUT),
    "filter": SEVERITY,
    "tune": SEVERITY | sided(SOURCE) | {"arguments": ["-g 10"]},
    "sweep": SEVERITY | sided(SOURCE) | {"arguments": ["-g 10"]},
    "batch": SEVERITY | {"arguments": ["-g 10"]},
}
FFMPEG_FILTER = SCORING | DISPLAY | GAUGES | sided(SPELLINGS | CROP)
FFMPEG_FILTER |= {"log_path": ["out.log"], "log_fmt": ["json", "csv", "vmaf"], "inputs": [2]}
MONITOR = JUDGING | GRAIN | DISPLAY | SEVERITY | sided(SOURCE | CROP)
MONITOR |= {"window": [5], "max_delay": [0, 20], "timeout": [3]}


def rounds(options, count=3):
    """Yield all the options together, with their first values, then their second, and so on."""
    for turn in range(count):
        chosen = {key: values[turn % len(values)] for key, values in options.items()}
        yield {key: value for key, value in chosen.items() if value is not None}
