"""The active picture: what is left without letterbox or pillarbox bars."""

from hdrqc.checks.analyzer import Measurement
from hdrqc.video.options import Crop

MEMORY_SECONDS = 10
"""A line is picture if it was lit this near in time, so that fades and dark scenes grow no bars."""
_WIDEST, _NARROWEST = 2.9, 0.55
"""The shapes that pictures come in. A lit band of any other is content on black."""
_FILLED = 0.9
"""A picture between bars fills this share of the other direction. Less is a caption or a logo."""


def _without_bars(start: int, stop: int, size: int) -> tuple[int, int]:
    """Return the start and length between two bars. They come in equal pairs: any excess is dark picture."""
    before, after = start, size - stop
    if abs(before - after) > 4 + size // 100:
        before = after = min(before, after)
    return before, size - before - after


class ActivePicture:
    """Finds the black bars of pictures of one size, from what was lit within `MEMORY_SECONDS`."""

    def __init__(self, first: Measurement) -> None:
        self.size = first.size
        self._aspect = first.aspect
        self._lit: dict[int, tuple[int, ...]] = {}
        """Each second's lit area: left, top, and right and bottom negated, so that `min` widens all four."""

    @classmethod
    def after(cls, before: "ActivePicture | None", picture: Measurement, time: float) -> "ActivePicture":
        """Add a picture to `before` and return that, or start afresh if the size has changed."""
        active = before if before and before.size == picture.size else cls(picture)
        if lit := picture.lit:
            edges = lit.x, lit.y, -lit.x - lit.width, -lit.y - lit.height
            if edges != (so_far := active._lit.get(int(time))):
                active._lit[int(time)] = tuple(map(min, edges, so_far or edges))
        while active._lit and (oldest := next(iter(active._lit))) < time - 2 * MEMORY_SECONDS - 2:
            del active._lit[oldest]
        return active

    def at(self, time: float) -> Crop:
        """Return the active picture at this time: the whole picture, if it has no bars."""
        width, height = self.size
        if self._lit.get(int(time)) == (0, 0, -width, -height):
            return Crop(width, height, 0, 0)
        if near := [edges for second, edges in self._lit.items() if second >= time - MEMORY_SECONDS - 1]:
            left, top, right, bottom = (abs(min(edge)) for edge in zip(*near, strict=True))
            (x, across), (y, down) = _without_bars(left, right, width), _without_bars(top, bottom, height)
            if right - left > _FILLED * width and self._aspect * height / down <= _WIDEST and down < height:
                return Crop(width, down, 0, y)
            if bottom - top > _FILLED * height and self._aspect * across / width >= _NARROWEST:
                return Crop(across, height, x, 0)
        return Crop(width, height, 0, 0)
