"""Making two videos comparable when their sizes or shapes differ. Nothing is ever stretched."""

from hdrqc.errors import InputError
from hdrqc.findings import Finding, finding
from hdrqc.phrases import counted
from hdrqc.video.bars import crops_that_fit
from hdrqc.video.frame import Frame, Picture
from hdrqc.video.options import Crop
from hdrqc.video.video import Video

_ASPECT_TOLERANCE = 0.01
"""Rounding a size to whole macroblocks changes its shape by up to this."""


def _same_shape(a: Picture, b: Picture) -> bool:
    """Whether two pictures have one shape, but for the rounding of a scaled size to even numbers."""
    if a.size == b.size:
        return True
    pixels_differ = (a.sample_aspect or 1) != (b.sample_aspect or 1)
    is_scaled = (a.width != b.width and a.height != b.height) or pixels_differ
    return is_scaled and abs(a.aspect / b.aspect - 1) <= 1.01 / min(*a.size, *b.size)


def can_resize(a: Picture, b: Picture) -> bool:
    """Whether one picture can be resized to the other without being visibly stretched."""
    is_scaled = a.width != b.width and a.height != b.height
    return _same_shape(a, b) or (is_scaled and abs(a.aspect / b.aspect - 1) <= _ASPECT_TOLERANCE)


def _are_shown_unlike(a: Picture, b: Picture) -> bool:
    return bool(a.sample_aspect and b.sample_aspect) and abs(a.aspect / b.aspect - 1) > _ASPECT_TOLERANCE


def _size(picture: Picture) -> str:
    return f"{picture.width}x{picture.height}"


class GeometryMatch:
    """Crops black bars off two videos where that makes their shapes agree, and notes what it did."""

    def __init__(
        self,
        reference: Video,
        distorted: Video,
        known: dict[str, Crop] | None = None,
        *,
        stretch: bool = False,
    ) -> None:
        """`known` are the `crops` of an earlier match of the same two inputs."""
        self.crops: dict[str, Crop] = {}
        self._findings: list[Finding] = []
        self._resized: Finding | None = None
        self._misshapen = 0
        ref, dist = reference.first.picture, distorted.first.picture
        if not _same_shape(ref, dist):
            self._crop(reference, distorted, known)
        elif ref.size == dist.size and _are_shown_unlike(ref, dist):
            message = (
                f"The inputs are both {_size(ref)} and were compared pixel for pixel, but are tagged "
                f"to be shown at {ref.aspect:.2f}:1 and {dist.aspect:.2f}:1."
            )
            self._findings.append(finding("aspect_differs", message))
        self._sizes = reference.first.picture.size, distorted.first.picture.size

    def _crop(self, reference: Video, distorted: Video, known: dict[str, Crop] | None) -> None:
        ref, dist = reference.first.picture, distorted.first.picture
        if known is None:
            crops = crops_that_fit(reference, distorted)
        else:
            crops = [(video, known[video.role]) for video in (reference, distorted) if video.role in known]
        if not (crops or can_resize(ref, dist)):
            raise InputError(
                distorted.source.name,
                f"its {_size(dist)} picture ({dist.aspect:.2f}:1) has another shape than the reference's "
                f"{_size(ref)} ({ref.aspect:.2f}:1), and not through black bars; give --ref-crop W:H:X:Y",
            )
        for video, crop in crops:
            video.crop(crop)
            self.crops[video.role] = crop
            message = f"Black bars were cut off the {video.role} input, leaving {crop} (W:H:X:Y)."
            self._findings.append(finding("cropped", message, input=video.role, crop=crop._asdict()))

    def admits(self, reference: Frame, distorted: Frame) -> bool:
        """Whether a pair can be scored, which it cannot if one picture has changed its shape since."""
        ref, dist = reference.picture, distorted.picture
        if (ref.size, dist.size) != self._sizes and not can_resize(ref, dist):
            self._misshapen += 1
            return False
        if ref.size != dist.size and not self._resized:
            message = f"The distorted picture was resized (bicubic) from {_size(dist)} to {_size(ref)}."
            details = {"input": "distorted", "size": [*dist.size], "resized_to": [*ref.size]}
            self._resized = finding("resized", message, severity=None, **details)
        return True

    def findings(self) -> list[Finding]:
        findings = [*self._findings, *filter(None, [self._resized])]
        if self._misshapen:
            unscored = counted(self._misshapen)
            message = f"{unscored} went unscored, as the two pictures no longer had one shape."
            findings.append(finding("frames_unmatched", message, input="distorted", count=self._misshapen))
        return findings
