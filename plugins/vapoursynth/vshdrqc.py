"""hdrqc's scores as VapourSynth frame properties."""

import re
from typing import Any

import numpy as np
import vapoursynth as vs

from hdrqc import UsageError, host

__all__ = ["score"]

_REFERENCE, _DISTORTED = "the reference", "the distorted picture"
_UNSPECIFIED = 2
"""H.273's code for a transfer, primaries or matrix that is not stated."""
_USUAL_RATE = 25
"""For clips whose frame rate varies."""


def _range(props: Any) -> int:
    """Return the range in FFmpeg's numbers. Full is 0 in `_ColorRange`, and 1 in R74's `_Range`."""
    if "_Range" in props:
        return 1 + int(props["_Range"])
    return 2 - int(props["_ColorRange"]) if "_ColorRange" in props else 0


def _frame(name: str, frame: Any) -> Any:
    form, props = frame.format, frame.props
    codes = (int(props.get(key, _UNSPECIFIED)) for key in ("_Transfer", "_Primaries", "_Matrix"))
    transfer, primaries, matrix = codes
    siting = int(props.get("_ChromaLocation", -1)) + 1
    has_aspect = props.get("_SARNum") and props.get("_SARDen")
    return host.frame_of(
        name,
        [np.asarray(frame[k]) for k in range(form.num_planes)],
        host.color_tags(transfer, primaries, matrix, _range(props), siting),
        bit_depth=form.bits_per_sample if form.sample_type == vs.INTEGER else None,
        is_rgb=form.color_family == vs.RGB,
        pix_fmt=form.name,
        sample_aspect=props["_SARNum"] / props["_SARDen"] if has_aspect else None,
        has_hdr10_metadata="MasteringDisplayMaxLuminance" in props,
        has_dolby_vision="DolbyVisionRPU" in props,
    )


def _without_scores(n: int, f: Any) -> Any:
    """Return a copy without the scores of an earlier call, which may have had another reference."""
    frame = f.copy()
    for key in [key for key in frame.props if key.startswith("hdrqc_")]:
        del frame.props[key]
    return frame


def score(distorted: Any, reference: Any, **options: Any) -> Any:
    """Return `distorted`, with each frame's scores against the reference's frame of the same number.

    The options are those of `hdrqc.score`. `metrics` defaults to "fast".
    """
    if not (isinstance(distorted, vs.VideoNode) and isinstance(reference, vs.VideoNode)):
        raise UsageError("give two clips; a source filter such as core.bs.VideoSource makes one of a file")
    scorer = host.PairScorer("VapourSynth", **{"metrics": "fast", **options})

    # Past its end a clip repeats its last frame, which is no one's reference.
    count = min(distorted.num_frames, reference.num_frames)
    paired, reference = distorted[:count], reference[:count]
    rate = float(distorted.fps or reference.fps or _USUAL_RATE) if count > 1 else None
    depth = min(scorer.pairs_before(rate), count - 1) if rate else 0
    clips = [
        one[0] * lag + one[:-lag] if lag else one for lag in range(depth + 1) for one in (reference, paired)
    ]
    reads_next = count > 1 and scorer.reads_neighbours

    def add_scores(n: int, f: list[Any]) -> Any:
        lags = range(min(depth, n), -1, -1)
        *earlier, pair = (
            (_frame(_REFERENCE, f[2 * lag]), _frame(_DISTORTED, f[2 * lag + 1])) for lag in lags
        )
        after = _frame(_REFERENCE, f[-1]) if reads_next and n < count - 1 else None
        scored = _without_scores(n, f[1])
        scores = scorer.score(*pair, earlier, after, rate)
        for name, value in scores.items():
            scored.props[f"hdrqc_{re.sub('[@.]', '_', name)}"] = value
        return scored

    scored = paired.std.ModifyFrame([*clips, reference[1:]] if reads_next else clips, add_scores)
    if count == distorted.num_frames:
        return scored
    return scored + distorted[count:].std.ModifyFrame(distorted[count:], _without_scores)
