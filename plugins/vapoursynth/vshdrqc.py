"""hdrqc's scores as VapourSynth frame properties."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import vapoursynth as vs

from hdrqc.api import PictureOptions, sorted_out
from hdrqc.engine.plan import Plan
from hdrqc.engine.still import NAMES, score_decoded
from hdrqc.errors import InputError, UsageError
from hdrqc.media.arrays import picture_of
from hdrqc.media.frame import Decoded
from hdrqc.media.signal import Tags
from hdrqc.media.tags import DOLBY_VISION_REFUSAL, UNSPECIFIED, stated_by_codes
from hdrqc.threads import usable_cores

__all__ = ["score"]

# VapourSynth's own threads are new to Python at each call, and would get new buffers for every frame.
_POOL = ThreadPoolExecutor(usable_cores(), "hdrqc-score")


def _range(props: Any) -> int:
    """As FFmpeg numbers it. R74 replaced `_ColorRange`, where 0 is full, with `_Range`, where 1 is."""
    if "_Range" in props:
        return 1 + int(props["_Range"])
    return 2 - int(props["_ColorRange"]) if "_ColorRange" in props else 0


def _decoded(name: str, frame: Any) -> Decoded:
    form, props = frame.format, frame.props
    planes = [np.asarray(frame[k]) for k in range(form.num_planes)]
    picture = picture_of(name, planes, form.bits_per_sample if form.sample_type == vs.INTEGER else None)
    aspect = props["_SARNum"] / props["_SARDen"] if props.get("_SARNum") and props.get("_SARDen") else None
    picture = replace(picture, is_rgb=form.color_family == vs.RGB, pix_fmt=form.name, sample_aspect=aspect)
    codes = [int(props.get(key, UNSPECIFIED)) for key in ("_Transfer", "_Primaries", "_Matrix")]
    stated = stated_by_codes(
        codes[0], codes[1], codes[2], _range(props), int(props.get("_ChromaLocation", -1)) + 1
    )
    # The profiles with a PQ or HLG base layer say so in their tags.
    if "DolbyVisionRPU" in props and stated.matrix in (None, "ipt-c2"):
        raise InputError(name, DOLBY_VISION_REFUSAL)
    return Decoded(
        picture, Tags(stated, hdr10_metadata="MasteringDisplayMaxLuminance" in props, is_from_host=True)
    )


def _without_scores(n: int, f: Any) -> Any:
    """Those of an earlier call may be against another reference."""
    frame = f.copy()
    for key in [key for key in frame.props if key.startswith("hdrqc_")]:
        del frame.props[key]
    return frame


def score(distorted: Any, reference: Any, **options: Unpack[PictureOptions]) -> Any:
    """The clip `distorted`, with each frame's scores against the reference's frame of the same number.

    The options are those of `hdrqc.score`. `metrics` defaults to "fast".
    """
    if not (isinstance(distorted, vs.VideoNode) and isinstance(reference, vs.VideoNode)):
        raise UsageError("give two clips; a source filter such as core.bs.VideoSource makes one of a file")
    settings, *sides = sorted_out({"metrics": "fast", **options}, PictureOptions)
    plan = Plan.of(settings)
    if temporal := [name for name, metric in plan.metrics.items() if metric.segments]:
        raise UsageError(f"{temporal[0]} scores runs of frames, which VapourSynth asks for in any order")

    # Past its end a clip repeats its last frame, which is no one's reference.
    count = min(distorted.num_frames, reference.num_frames)
    paired, reference = distorted[:count], reference[:count]
    clips = [paired, reference]
    if count > 1 and any(metric.reads_neighbours for metric in plan.metrics.values()):
        clips += [reference[0] + reference[:-1], reference[1:]]

    def add_scores(n: int, f: list[Any]) -> Any:
        decoded = [_decoded(name, frame) for name, frame in zip(NAMES, f[1::-1], strict=True)]
        before = _decoded(NAMES[0], f[2]) if len(f) > 2 and n > 0 else None
        after = _decoded(NAMES[0], f[3]) if len(f) > 2 and n < count - 1 else None
        scored = _without_scores(n, f[0])
        for name, value in (
            _POOL.submit(score_decoded, decoded, sides, plan, (before, after)).result().items()
        ):
            scored.props[f"hdrqc_{re.sub('[@.]', '_', name)}"] = value
        return scored

    scored = paired.std.ModifyFrame(clips, add_scores)
    if count == distorted.num_frames:
        return scored
    return scored + distorted[count:].std.ModifyFrame(distorted[count:], _without_scores)
