"""Plant each cause in real clips and count how many are named; then check that honest encodes raise none."""

import argparse
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import hdrqc
from benchmarks.common import run_ffmpeg
from hdrqc.findings import CAUSES, Finding

PLANTED_CRFS = 14, 22, 30
HONEST_RUNGS = {1: (10, 28, 45), 2: (18, 36), 3: (10, 45)}
"""The CRFs of the honest encodes, by how many times smaller than the source they are."""
ENCODERS = {
    "x264": ("-c:v", "libx264", "-preset", "veryfast"),
    "x265": ("-c:v", "libx265", "-preset", "ultrafast", "-x265-params", "log-level=none"),
}
_PLANTED_FRAMES, _PLANTED_SIDE = 48, 640
_HONEST_PIXELS, _HONEST_FRAMES = 40 * 1920 * 1080, 160
"""An honest encode ends after this many pixels or frames."""
_NO_CHANGE = 0.5
"""A mistake that leaves less mean delta E ITP than this, before any coding, changes nothing in its clip.

A logo always counts, since it changes its own small area a lot.
"""
_TRANSFERS = {"pq": "smpte2084", "hlg": "arib-std-b67", "sdr": "bt709"}
_SHIFT_SLACK, _BOX_SLACK = 0.5, 6
_LOGO = {"width": 50, "height": 20, "x": 200, "y": 90}


class Mistake(NamedTuple):
    cause: str
    filters: str
    tags: str = ""
    """The encode's tags, if they are not those of its source."""
    details: Mapping[str, Any] = {}


def tagged(transfer: str, primaries: str = "", matrix: str = "", levels: str = "tv") -> str:
    primaries = primaries or ("bt709" if transfer == "sdr" else "bt2020")
    matrix = matrix or ("bt709" if transfer == "sdr" else "bt2020nc")
    tags = f"color_trc={_TRANSFERS[transfer]}:color_primaries={primaries}:colorspace={matrix}:range={levels}"
    return f"setparams={tags}"


def mistakes(transfer: str) -> dict[str, Mistake]:
    """Return the mistakes to plant in a narrow-range clip with this transfer, by name."""
    other = "bt2020" if transfer == "sdr" else "bt709"
    matrix = "bt2020nc" if transfer == "sdr" else "bt709"
    hdr = "hlg" if transfer == "pq" else "pq"
    third = "hlg" if transfer == "sdr" else "sdr"
    to_hdr = f"zscale=t={_TRANSFERS[hdr]}:npl={100 if transfer == 'sdr' else 1000}"
    logo = "between(X,{x},{x}+{width}-1)*between(Y,{y},{y}+{height}-1)".format(**_LOGO)
    to_sdr = (
        "zscale=t=linear:npl=100,format=gbrpf32le,zscale=p=709,tonemap=hable:desat=0,zscale=t=709:m=709:r=tv"
    )
    return {
        "range stretched": Mistake("range_mismatch", "zscale=r=full"),
        "range squeezed": Mistake("range_mismatch", f"{tagged(transfer, levels='pc')},zscale=r=limited"),
        "matrix converted, not tagged": Mistake("matrix_mismatch", f"zscale=m={matrix}"),
        "matrix misread": Mistake(
            "matrix_mismatch",
            f"{tagged(transfer, matrix=matrix)},zscale=m={'bt709' if transfer == 'sdr' else 'bt2020nc'}",
        ),
        "primaries converted, not tagged": Mistake("primaries_mismatch", f"zscale=p={other}"),
        "primaries misread": Mistake(
            "primaries_mismatch",
            f"{tagged(transfer, other)},zscale=p={'bt709' if transfer == 'sdr' else 'bt2020'}",
        ),
        "P3, not tagged": Mistake("primaries_mismatch", "zscale=p=smpte432"),
        "transfer converted, not tagged": Mistake("transfer_mismatch", to_hdr),
        "transfer tagged, not converted": Mistake("transfer_mismatch", "null", tagged(hdr)),
        "SDR and HDR tags exchanged": Mistake("transfer_mismatch", "null", tagged(third)),
        "Cb and Cr swapped": Mistake("chroma_swapped", "shuffleplanes=0:2:1"),
        "fields swapped": Mistake("fields_swapped", "il=ls=1:cs=1"),
        "picture 2 right": Mistake(
            "picture_shifted", "crop=iw-2:ih:0:0,pad=iw+2:ih:2:0", details={"x": 2, "y": 0}
        ),
        "picture 12 left, 6 up": Mistake(
            "picture_shifted", "crop=iw-12:ih-6:12:6,pad=iw+12:ih+6:0:0", details={"x": -12, "y": -6}
        ),
        "chroma 2 right": Mistake("chroma_shifted", "chromashift=cbh=1:crh=1", details={"x": 2, "y": 0}),
        "logo": Mistake(
            "overlay",
            f"geq=lum='if({logo},600,lum(X,Y))':cb='cb(X,Y)':cr='cr(X,Y)':i=n",
            details={"box": _LOGO},
        ),
        "tone mapped or regraded": Mistake("regraded", "lutyuv=y='64+876*pow(max(val-64,0)/876,1.25)'")
        if transfer == "sdr"
        else Mistake("regraded", to_sdr, tagged("sdr")),
    }


def made(path: Path, source: Path, filters: str, *arguments: object) -> Path:
    """Return the path, after making the file unless an earlier run left it."""
    if not path.exists():
        partial = path.with_stem("partial")
        run_ffmpeg("-i", source, "-an", "-vf", filters, "-fps_mode", "passthrough", *arguments, partial)
        partial.rename(path)
    return path


def described(clip: Path) -> Mapping[str, Any]:
    return hdrqc.inspect(clip, frames=1).input


def alarms(reference: Path, encode: Path, **options: Any) -> list[Finding]:
    report = hdrqc.compare(reference, encode, metrics="pq_psnr", **options)
    return [one for one in report.findings if one.id in (*CAUSES, "picture_damaged")]


def is_named(mistake: Mistake, found: Finding) -> bool:
    """Whether a finding names the mistake, and puts it in the right place."""
    if found.id != mistake.cause:
        return False
    if box := mistake.details.get("box"):
        return all(abs(found.details["box"][key] - value) <= _BOX_SLACK for key, value in box.items())
    return all(abs(found.details[key] - value) <= _SHIFT_SLACK for key, value in mistake.details.items())


def small_master(clip: Path, folder: Path) -> tuple[Path, str]:
    """Return a short, small, lossless copy of a clip with the usual tags, and its transfer."""
    video = described(clip)
    transfer, scale = video["transfer"], _PLANTED_SIDE / max(video["width"], video["height"])
    size = ":".join(str(2 * round(video[side] * scale / 2)) for side in ("width", "height"))
    filters = f"scale={size}:out_range=tv,format=yuv420p10le,sidedata=delete,{tagged(transfer)}"
    # A title's first second is often black, or a fade.
    if hdrqc.inspect(clip, frames=4 * _PLANTED_FRAMES).frame_count == 4 * _PLANTED_FRAMES:
        filters = f"trim=start_frame={3 * _PLANTED_FRAMES},setpts=PTS-STARTPTS,{filters}"
    path = folder / f"{clip.stem} master.mkv"
    return made(path, clip, filters, "-frames:v", _PLANTED_FRAMES, "-c:v", "ffv1"), transfer


def planted(clip: Path, folder: Path) -> Iterator[tuple[str, Mistake, Path, Path, dict[int, Path]]]:
    """Yield each mistake's name, itself, the master, a lossless copy with the mistake, and its encodes."""
    master, transfer = small_master(clip, folder)
    for k, (name, mistake) in enumerate(mistakes(transfer).items()):
        tags, stem = mistake.tags or tagged(transfer), f"{clip.stem} {name}"
        filters = f"{mistake.filters},format=yuv420p10le,{tags}"
        spoilt = made(folder / f"{stem}.mkv", master, filters, "-c:v", "ffvhuff")
        encoders = list(ENCODERS.values())
        encodes = {
            crf: made(folder / f"{stem} {crf}.mp4", spoilt, tags, *encoders[(k + n) % 2], "-crf", crf)
            for n, crf in enumerate(PLANTED_CRFS)
        }
        yield name, mistake, master, spoilt, encodes


def honest(clip: Path, folder: Path) -> Iterator[tuple[Path, int]]:
    """Yield the honest encodes of a clip, each with the most frames that it has."""
    video = described(clip)
    frames = min(_HONEST_PIXELS // (video["width"] * video["height"]), _HONEST_FRAMES)
    to_ycbcr = ""
    if video["matrix"] == "rgb":
        to_ycbcr = ":out_color_matrix=bt2020:out_range=tv,format=yuv420p10le,setparams=colorspace=bt2020nc"
    for smaller, crfs in HONEST_RUNGS.items():
        size = ":".join(str(2 * round(video[side] / smaller / 2)) for side in ("width", "height"))
        filters = f"scale={size}{to_ycbcr}"
        for crf in crfs:
            for name, encoder in ENCODERS.items():
                path = folder / f"{clip.name} honest {smaller} {name} {crf}.mp4"
                yield made(path, clip, filters, "-frames:v", frames, *encoder, "-crf", crf), frames


def count_named(clips: list[Path], folder: Path, align: str) -> bool:
    """Print the table of planted mistakes, and return whether it meets the targets."""
    named, tried, wrong = Counter[tuple[str, int]](), Counter[str](), Counter[int]()
    for clip in clips:
        for name, mistake, master, spoilt, encodes in planted(clip, folder):
            change = hdrqc.compare(
                master, spoilt, metrics="delta_e_itp", align="index", checks=False, frames=4
            )
            counts = change.pooled["delta_e_itp"]["mean"] >= _NO_CHANGE or mistake.cause == "overlay"
            tried[name] += counts
            if not counts:
                print(f"changes nothing: {spoilt.stem}", flush=True)
            for crf, encode in encodes.items():
                found = [one for one in alarms(master, encode, align=align) if one.id in CAUSES]
                is_right = any(is_named(mistake, one) for one in found)
                named[name, crf] += counts and is_right
                wrong[crf] += len(found) - any(one.id == mistake.cause for one in found)
                if len(found) > is_right or (counts and not is_right):
                    print(f"{encode.stem}:", [one.message for one in found] or "missed", flush=True)
    print("\n| Mistake | Clips |", " | ".join(f"CRF {crf}" for crf in PLANTED_CRFS), "|")
    print("|---" * (2 + len(PLANTED_CRFS)) + "|")
    for name, count in tried.items():
        print(f"| {name} | {count} |", " | ".join(str(named[name, crf]) for crf in PLANTED_CRFS), "|")
    shares = [sum(named[name, crf] for name in tried) / tried.total() for crf in PLANTED_CRFS]
    print(f"| Named | {tried.total()} |", " | ".join(f"{share:.0%}" for share in shares), "|")
    print("| Wrong causes | |", " | ".join(str(wrong[crf]) for crf in PLANTED_CRFS), "|\n", flush=True)
    return min(shares[:2]) >= 0.9 and not wrong.total()


def count_false_alarms(clips: list[Path], pairs: list[list[Path]], folder: Path, align: str) -> bool:
    """Print what honest encodes raise, and return whether that is nothing."""
    jobs: list[tuple[Path, Path, int | None]] = [(reference, encode, None) for reference, encode in pairs]
    jobs += [(clip, *one) for clip in clips for one in honest(clip, folder)]
    false = 0
    for reference, encode, frames in jobs:
        if found := alarms(reference, encode, align=align, frames=frames):
            false += 1
            print(f"{encode.name}:", [f"{one.id}: {one.message}" for one in found], flush=True)
    print(f"{false} of {len(jobs)} honest encodes raise a cause or picture_damaged")
    return not false


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="*", type=Path, help="PQ, HLG or SDR clips to plant the causes in")
    parser.add_argument("--honest", nargs="+", type=Path, default=[], help="clips to encode honestly")
    parser.add_argument(
        "--pair", nargs=2, type=Path, action="append", default=[], help="a reference and an honest encode"
    )
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the encodes here, and reuse them")
    parser.add_argument("--align", default="auto", help="as in compare")
    given = parser.parse_args()
    if not (given.clips or given.honest or given.pair):
        parser.error("give some clips")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := given.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        is_met = not given.clips or count_named(given.clips, folder, given.align)
        if given.honest or given.pair:
            is_met &= count_false_alarms(given.honest, given.pair, folder, given.align)
    raise SystemExit(not is_met)


if __name__ == "__main__":
    main()
