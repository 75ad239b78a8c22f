"""How the banding check agrees with libvmaf's CAMBI, on clips as they are, their encodes, and planted steps.

The clips must be tagged. A glow at night with faint noise, the hardest case for an encoder, is always added.
"""

import argparse
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.stats import spearmanr

import hdrqc
from benchmarks import common
from hdrqc.checks.banded_area import banded_area
from hdrqc.checks.profile import Profile
from hdrqc.io.opening import open_input
from hdrqc.io.source import ReadOptions
from hdrqc.metrics.display import Display
from hdrqc.video.options import InputOptions
from hdrqc.video.video import FiniteVideo

ANNOYING = 5
"""The CAMBI at which its authors say that banding starts to annoy."""
LOSSLESS = "-c:v", "ffv1"
X264 = "-c:v", "libx264", "-preset", "veryfast", "-threads", "1", "-crf"
X265 = "-c:v", "libx265", "-preset", "veryfast", "-x265-params", "log-level=none:pools=1", "-crf"
ROUNDED = "lutyuv=y='{0}*round(val/{0})'"
TREATMENTS = {
    "as it is": ("null", LOSSLESS),
    "x265 CRF 22": ("null", (*X265, "22")),
    "x265 CRF 32": ("null", (*X265, "32")),
    "x265 CRF 42": ("null", (*X265, "42")),
    "x264 CRF 38": ("null", (*X264, "38")),
    "8-bit x264 CRF 26": ("format=yuv420p", (*X264, "26")),
    "grain, 8 bits": (f"noise=c0s=2:c0f=t,format=yuv420p10le,{ROUNDED.format(4)}", LOSSLESS),
    "smoothed, 8 bits": (f"gblur=sigma=3,{ROUNDED.format(4)}", LOSSLESS),
    "smoothed, 7 bits, CRF 14": (f"gblur=sigma=3,{ROUNDED.format(8)}", (*X265, "14")),
}
OUTCOMES = {(True, True): "Both", (False, False): "Neither", (True, False): "Check", (False, True): "CAMBI"}


class Case(NamedTuple):
    treatment: str
    area: float
    """In percent."""
    cambi: float
    height: int
    milliseconds: float

    @property
    def outcome(self) -> str:
        return OUTCOMES[self.area > Profile().banding_area, self.cambi >= ANNOYING]


def glow(folder: Path) -> Path:
    y, x = np.mgrid[:1080, :1920]
    luma = 260 - np.hypot(x - 700, y - 350) / 16 + np.random.default_rng(0).normal(0, 0.7, x.shape)
    raw, clip = folder / "glow.yuv", folder / "glow.mkv"
    raw.write_bytes(np.append(luma.round(), np.full(luma.size // 2, 512)).astype("<u2").tobytes())
    reading = "-f", "rawvideo", "-pix_fmt", "yuv420p10le", "-s", "1920x1080"
    common.run_ffmpeg(*reading, "-i", raw, "-vf", common.PQ_TAGS, *LOSSLESS, clip)
    return clip


def measured(treatment: str, clip: Path) -> Case:
    """Measure the first frame both ways."""
    source = open_input(clip, InputOptions(), ReadOptions(1, True))
    try:
        frame, times = FiniteVideo("input", source).first, []
        for _ in range(5):
            started = time.thread_time()
            found = banded_area(frame, Display(), Profile().banding_step)
            times.append(1000 * (time.thread_time() - started))
    finally:
        source.close()
    metric = "cambi" if frame.signal.transfer == "sdr" else "cambi_pq"
    report = hdrqc.compare(clip, clip, metrics=metric, frames=1, align="index", checks=False)
    cambi = report.pooled[metric]["mean"]
    return Case(treatment, 100 * found.share, cambi, min(frame.picture.size), median(times))


def cases_of(clip: Path, folder: Path) -> Iterator[Case]:
    for treatment, (filters, codec) in TREATMENTS.items():
        made = folder / "case.mkv"
        first_frame = "-i", clip, "-map", "0:v:0", "-frames:v", "1"
        common.run_ffmpeg(*first_frame, "-vf", f"format=yuv420p10le,{filters}", *codec, made)
        yield measured(treatment, made)


def main() -> None:
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("clips", nargs="*", type=Path, help="clips without banding (default: the demo's)")
    clips, cases = flags.parse_args().clips, []
    with tempfile.TemporaryDirectory() as name:
        default, _ = common.begin(clips[:1] * 2, Path(name), are_a_pair=False)
        for clip in (*(clips or [default]), glow(Path(name))):
            for case in cases_of(clip, Path(name)):
                cases.append(case)
                figures = f"area {case.area:5.1f}%  CAMBI {case.cambi:5.1f}  {case.outcome}"
                print(f"{clip.name:32}{case.treatment:28}{figures}", flush=True)
    print(f"\n{'Banding is found by':28}", *(f"{one:>8}" for one in OUTCOMES.values()), " Median area")
    for treatment in (*TREATMENTS, "all"):
        chosen = [case for case in cases if treatment in (case.treatment, "all")]
        counts, area = Counter(case.outcome for case in chosen), median(case.area for case in chosen)
        print(f"{treatment:28}", *(f"{counts[one]:8}" for one in OUTCOMES.values()), f"{area:11.1f}%")
    rank = spearmanr([case.area for case in cases], [case.cambi for case in cases]).statistic
    print(f"\nRank correlation of area and CAMBI: {rank:.2f}")
    for height in sorted({case.height for case in cases}):
        times = [case.milliseconds for case in cases if case.height == height]
        print(f"{height}p: {median(times):.1f} ms of processor time a frame, and {max(times):.1f} at most")


if __name__ == "__main__":
    main()
