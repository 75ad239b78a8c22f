"""Peak memory of `hdrqc compare` on HEVC, by size and length, beside FFmpeg with libvmaf."""

import tempfile
from pathlib import Path

from benchmarks.common import FFMPEG, THREADS, begin, hdrqc, hevc, parser, run, run_ffmpeg

FRAMES = 120
LIMITS = {
    "1920x1080": {"fast,fsim@i,vifp@pu21": 600, "default": 1000},
    "3840x2160": {"fast,fsim@i,vifp@pu21": 1500, "default": 3000},
}
"""In MB. The default set also holds the quarter of a second that cvvdp reads."""


def looped(clip: Path, times: int) -> Path:
    target = clip.with_stem(f"{clip.stem}-long")
    loop = ["-stream_loop", str(times - 1), "-i", str(clip), "-c", "copy", str(target)]
    run_ffmpeg(*loop)
    return target


def main() -> int:
    passed = True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source, _ = begin(parser(__doc__).parse_args().clips, folder)
        print(
            f"| Size | Metrics | {FRAMES} frames | {10 * FRAMES:,} frames | Limit | libvmaf |\n|{'---|' * 6}"
        )
        for size, limits in LIMITS.items():
            ref, dist = (hevc(source, folder / f"{crf}.mp4", size, FRAMES, crf) for crf in (16, 30))
            run(hdrqc(ref, dist, "--frames", "2"))  # Or the compiler's memory would be measured.
            vmaf = f"libvmaf=n_threads={THREADS}:model=version=vmaf_v1.0.16_3d0h"
            peer = run(
                [FFMPEG, "-v", "error", "-i", str(dist), "-i", str(ref), "-lavfi", vmaf, "-f", "null", "-"]
            )
            for metrics, limit in limits.items():
                flags = "-m", metrics, "--json", str(folder / "report.json")
                pairs = (ref, dist), (looped(ref, 10), looped(dist, 10))
                short, long = (run(hdrqc(*pair, *flags)).peak_megabytes for pair in pairs)
                cells = " | ".join(f"{one:.0f} MB" for one in (short, long, limit, peer.peak_megabytes))
                print(f"| {size} | {metrics} | {cells} |", flush=True)
                passed &= max(short, long) < limit and long < 1.15 * short
    return 0 if passed else 1


if __name__ == "__main__":
    raise SystemExit(main())
