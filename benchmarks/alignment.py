"""Count the wrong pairs and false findings over generated titles, beside FFmpeg's pairing by timestamp.

A pair is wrong if the frame chosen differs from the true source by more than the coding error does.
"""

import argparse
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from unittest import mock

import av
import numpy as np

import hdrqc
from benchmarks.common import FFMPEG
from benchmarks.titles import ENCODERS, LUMA, Codes, Shot, Title, make_title, shot_of, write_title
from hdrqc.io.source import Source

TIMING_FINDINGS = {
    *("offset", "frames_dropped", "frames_repeated", "frames_unmatched"),
    *("content_missing", "content_inserted", "content_mismatch", "picture_damaged"),
}
_BANDS = (14, 22), (23, 30), (31, 38), (39, 45)


def _lumas(path: Path) -> Iterator[Codes]:
    with av.open(str(path)) as container:
        for frame in container.decode(video=0):
            yield (
                np.frombuffer(memoryview(frame.planes[0]), np.uint16)
                .reshape(frame.height, -1)[:, : frame.width]
                .ravel()
            )


def _distance(a: Codes, b: Codes) -> float:
    return float(np.mean(np.square(a[:LUMA].astype(np.float32) - b[:LUMA])))


def ffmpeg_pairs(ref: Path, dist: Path) -> dict[int, int]:
    """Return the reference frame that FFmpeg's two-input filters take for each distorted frame."""
    small = "scale=2:2:flags=neighbor,format=gray16le"
    graph = f"[0:v]{small}[d];[1:v]{small},geq=lum=N[r];[d][r]blend=all_expr=B,setpts=N/TB"
    command = [
        FFMPEG,
        "-v",
        "error",
        "-i",
        str(dist),
        "-i",
        str(ref),
        "-lavfi",
        graph,
        "-fps_mode",
        "passthrough",
    ]
    numbers = subprocess.check_output([*command, "-f", "rawvideo", "-"], stdin=subprocess.DEVNULL)
    return dict(enumerate(np.frombuffer(numbers, "<u2")[::4].tolist()))


def wrong_pairs(title: Title, decoded: Sequence[Codes], pairs: Mapping[int, int]) -> tuple[int, int]:
    """Count the wrong pairs, and those of them in which the frame does look more like its true source.

    A frame of the programme that is left unscored is judged by the source of the nearest that is scored.
    """
    wrong, evident, coding_error = 0, 0, 0.0
    for number, (shown, picture) in enumerate(zip(title.encode, decoded, strict=True)):
        chosen, error = pairs.get(number), _distance(picture, shown.picture)
        coding_error = error if shown.is_coded_source else max(error, coding_error)
        if shown.source is None or not title.is_programme(shown.source):
            is_wrong = is_evident = title.is_programme(chosen) and not shown.is_woven
        elif chosen == shown.source:
            continue
        else:
            nearest = pairs[min(pairs, key=lambda other: abs(other - number))] if pairs else 0
            source, taken = title.reference[shown.source], title.reference[nearest]
            is_wrong = _distance(source, taken) > coding_error
            is_evident = is_wrong and (
                not shown.is_coded_source or _distance(picture, source) < _distance(picture, taken)
            )
        wrong, evident = wrong + is_wrong, evident + is_evident
    return wrong, evident


def judge(title: Title, ref: Path, dist: Path) -> Counter[str]:
    with mock.patch.object(Source, "preview", autospec=True, side_effect=Source.preview) as preview:
        report = hdrqc.compare(ref, dist, metrics="pq_psnr", checks=False, threads=1)
    decoded, found = list(_lumas(dist)), {one.id for one in report.findings} & TIMING_FINDINGS
    wrong, evident = wrong_pairs(title, decoded, {frame.dist: frame.ref for frame in report.frames})
    return Counter(
        {
            "Titles": 1,
            "Programme frames": sum(title.is_programme(shown.source) for shown in title.encode),
            "Wrong pairs": wrong,
            "Of those, nearer to the true source": evident,
            "Wrong pairs by FFmpeg": wrong_pairs(title, decoded, ffmpeg_pairs(ref, dist))[0],
            "Titles with a wrong pair": bool(wrong),
            "Titles with a false finding": bool(found - title.true_findings),
            "Titles that fail falsely": bool(set(report.failures) - title.true_findings),
            "Titles that lack a finding": bool(title.needed_findings - found),
            "Titles with no edit": not title.edits,
            "Of those, decoded twice in part": not title.edits and preview.called,
        }
    )


def judge_seed(
    seed: int, footage: Sequence[Shot], folder: Path, encoder: str = "libx264"
) -> tuple[Title, Counter[str]]:
    title = make_title(seed, footage)
    return title, judge(title, *write_title(title, folder / str(seed), encoder))


def main() -> int:
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument(
        "clips", nargs="*", type=Path, help="real footage, no two alike (default: only gradients)"
    )
    flags.add_argument("--titles", type=int, default=300)
    flags.add_argument("--first-seed", type=int, default=0)
    flags.add_argument("--encoder", choices=ENCODERS, default="libx264")
    arguments = flags.parse_args()
    footage, bands = [shot_of(clip) for clip in arguments.clips], {band: Counter[str]() for band in _BANDS}
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.titles):
        with tempfile.TemporaryDirectory() as folder:
            title, counts = judge_seed(seed, footage, Path(folder), arguments.encoder)
        bands[next(band for band in _BANDS if title.crf <= band[1])].update(counts)
        if faults := [
            name for name in counts if name.startswith("Titles ") and "edit" not in name and counts[name]
        ]:
            print(f"Seed {seed}, CRF {title.crf}, {', '.join(title.edits)}: {'; '.join(faults)}", flush=True)
    print(f"\n| CRF | {' | '.join(f'{low} to {high}' for low, high in _BANDS)} | All |\n|{'---|' * 6}")
    total = {name: sum(band[name] for band in bands.values()) for name in counts}
    for name in counts:
        print(f"| {name} | {' | '.join(f'{band[name]:,}' for band in bands.values())} | {total[name]:,} |")
    return int(
        any(
            total[name]
            for name in ("Wrong pairs", "Titles with a false finding", "Titles that lack a finding")
        )
    )


if __name__ == "__main__":
    raise SystemExit(main())
