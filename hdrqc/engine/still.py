"""Scoring one pair of pictures that are already in memory."""

from collections.abc import Sequence

from hdrqc.engine.plan import Plan
from hdrqc.engine.scorer import Job, Scorer
from hdrqc.engine.segments import Segmenter
from hdrqc.engine.settings import Settings
from hdrqc.errors import InputError
from hdrqc.media import geometry
from hdrqc.media.arrays import Image, to_decoded
from hdrqc.media.fit import can_resize
from hdrqc.media.frame import Decoded, Frame
from hdrqc.media.options import InputOptions, parse_crop
from hdrqc.media.resolve import Evidence, resolve

NAMES = ("the reference", "the distorted picture")


def score_still(
    images: tuple[Image, Image],
    options: tuple[InputOptions, InputOptions],
    bit_depth: int | None,
    settings: Settings,
) -> dict[str, float]:
    decoded = [to_decoded(name, image, bit_depth) for name, image in zip(NAMES, images, strict=True)]
    return score_decoded(decoded, options, Plan.of(settings))


def _frames(decoded: Sequence[Decoded], options: Sequence[InputOptions]) -> list[Frame]:
    evidence = [Evidence.of(NAMES[k], options[k].stated, decoded[k]) for k in (0, 1)]
    frames = []
    for k in (0, 1):
        signal = resolve(evidence[k], evidence[1 - k])
        picture = geometry.oriented(geometry.as_signal(decoded[k].picture, signal), decoded[k].orientation)
        if options[k].crop:
            crop = parse_crop(options[k].crop)
            geometry.check_crop(NAMES[k], crop, *picture.size)
            picture = geometry.cropped(picture, crop)
        frames.append(Frame(picture, signal))
    return frames


def score_decoded(
    decoded: Sequence[Decoded],
    options: Sequence[InputOptions],
    plan: Plan,
    neighbours: Sequence[Decoded | None] = (None, None),
) -> dict[str, float]:
    """Of a reference and a distorted picture, with every metric. The neighbours are the reference's."""
    ref, dist = _frames(decoded, options)
    if not can_resize(ref.picture, dist.picture):
        sizes = " and ".join("{}x{}".format(*frame.picture.size) for frame in (ref, dist))
        raise InputError(NAMES[1], f"the pictures are {sizes}, which are different shapes; crop one")
    before, after = (_frames([one, decoded[1]], options)[0] if one else None for one in neighbours)
    scores = Scorer(plan.metrics, plan.display).score(Job(ref, dist, True, (before, after)))
    return dict(next(Segmenter(plan.metrics, 1).scored([scores])).scores)
