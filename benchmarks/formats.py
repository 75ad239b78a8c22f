"""What other formats, and very small pictures, cost `compare -m fast` in processor time for a pair.

The frames are raw, so no decoder hides a difference. Formats take turns with 10-bit 4:2:0 PQ at 1080p, and a
cost is the median of the rounds' own ratios. Start-up and each run's first pairs are left out.
"""

import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import hdrqc
from benchmarks.common import PQ_TAGS, THREADS, Targets, begin, parser, run_ffmpeg

_FRAMES, _TINY_FRAMES = 60, 3000


class Format(NamedTuple):
    filters: str
    tags: dict[str, str] = {}  # noqa: RUF012
    most: float = 1.5
    is_for_the_encode_alone: bool = False


FORMATS = {
    # zscale cannot make it with PQ, so the usual codes are read that way.
    "Constant luminance": Format("null", {"matrix": "bt2020c"}),
    "ICtCp": Format("zscale=m=ictcp", {"matrix": "ictcp"}),
    "HLG": Format("null", {"transfer": "hlg"}),
    "8-bit": Format("format=yuv420p"),
    "8-bit SDR": Format("format=yuv420p", {"transfer": "sdr", "primaries": "bt709", "matrix": "bt709"}),
    "4:2:2": Format("format=yuv422p10le"),
    "4:4:4": Format("format=yuv444p10le"),
    "RGB": Format("zscale=m=gbr:r=full,format=gbrp10le", {"matrix": "rgb", "range": "full"}),
    "Full range": Format("zscale=r=full", {"range": "full"}),
    "Chroma sited in the centre": Format("null", {"siting": "center"}),
    "An odd width": Format("scale=1917:1080"),
    "A 720p rung": Format("scale=1280:720", most=1.3, is_for_the_encode_alone=True),
}


def raw(clip: Path, target: Path, filters: str, frames: int = _FRAMES, size: str = "1920x1080") -> Path:
    start = f"settb=1/30,setpts=N,fps=30,scale={size},format=yuv420p10le,{PQ_TAGS}"
    source = "-stream_loop", -1, "-i", f"file:{clip}", "-an", "-frames:v", frames
    run_ffmpeg(*source, "-vf", f"{start},{filters}", "-c:v", "rawvideo", target)
    return target


def seconds_a_pair(files: list[Path], frames: int, tags: dict[str, str]) -> float:
    """Return the processor time of a pair, over the middle two thirds of a run."""
    options: dict[str, Any] = {"transfer": "pq", "primaries": "bt2020", "matrix": "bt2020nc"} | tags
    with hdrqc.iter_scores(files[0], files[1], metrics="fast", threads=THREADS, **options) as scores:
        times = [time.process_time() for _ in scores]
    if len(times) != frames:
        raise SystemExit(f"only {len(times)} of {frames} frames were scored")
    first, last = frames // 6, frames - frames // 6
    return (times[last] - times[first]) / (last - first)


def main() -> int:
    flags = parser(__doc__)
    flags.add_argument("--rounds", type=int, default=5)
    flags.add_argument("--only", nargs="+", choices=[*FORMATS, "64x36"], default=[*FORMATS, "64x36"])
    given = flags.parse_args()
    with tempfile.TemporaryDirectory() as name:
        clips = dict(zip(("reference", "encode"), begin(given.clips, Path(name)), strict=True))
        targets = Targets("Cost of")
        usual = [raw(clip, Path(name, f"usual-{role}.nut"), "null") for role, clip in clips.items()]
        for title, one in ((title, FORMATS[title]) for title in given.only if title in FORMATS):
            files = [
                file
                if one.filters == "null" or (one.is_for_the_encode_alone and role == "reference")
                else raw(clip, Path(name, f"{role}.nut"), one.filters)
                for (role, clip), file in zip(clips.items(), usual, strict=True)
            ]
            ratios = [
                seconds_a_pair(files, _FRAMES, one.tags) / seconds_a_pair(usual, _FRAMES, {})
                for _ in range(given.rounds)
            ]
            targets.add(title, ratios, most=one.most)
        if "64x36" in given.only:
            tiny = [
                raw(clip, Path(name, f"{role}.nut"), "null", _TINY_FRAMES, "64x36")
                for role, clip in clips.items()
            ]
            costs = [1e3 * seconds_a_pair(tiny, _TINY_FRAMES, {}) for _ in range(given.rounds)]
            targets.add("A pair of 64x36 frames, in ms", costs, most=0.5)
    return targets.status


if __name__ == "__main__":
    raise SystemExit(main())
