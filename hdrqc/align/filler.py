"""Telling a programme from the black, bars and slates around it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hdrqc.align.fingerprint import GRID, Fingerprint, differ_widely, is_blank, levels_of

_FLAT_CODES, _FLAT_AREA = 0.5, 0.3
"""In bars and slates, this share of lit cells is this near to its neighbours."""
_BLACK_CODES, _BLACK_AREA = 10, 0.75  # A slate on black has more of that than any picture between bars.
_CHANGED_CODES, _CHANGED_AREA = 2, 0.05  # A still may change in this share of cells, as a slate's clock does.
_EDGE_CODES = 20  # Bars and lettering have steps this high between cells, and a gradient has none.
_SHORTEST_FRAMES = 6  # A picture that is held for less is no still.
_SETTLING_CHANGES = 4  # A starved encoder takes up to this many steps to arrive at a new still.
_SHORTEST_STILL = 0.4
"""Seconds. A graphic that is held for less is animation."""


def is_same_still(a: Fingerprint, b: Fingerprint) -> bool:
    return bool(np.count_nonzero(abs(a.cells - b.cells) > _CHANGED_CODES) < _CHANGED_AREA * a.cells.size)


def _is_graphic(one: Fingerprint) -> bool:
    grid = levels_of(one.cells).reshape(GRID)
    steps = np.maximum(abs(np.diff(grid, axis=0)[:, 1:]), abs(np.diff(grid, axis=1)[1:]))
    if steps.max() < _EDGE_CODES:
        return False
    is_lit = grid[1:, 1:] > _BLACK_CODES
    return bool(np.mean(~is_lit) > _BLACK_AREA or np.mean(steps[is_lit] < _FLAT_CODES) > _FLAT_AREA)


def may_be_filler(one: Fingerprint) -> bool:
    return is_blank(one) or _is_graphic(one)


class Stills(NamedTuple):
    first_scene: Fingerprint | None
    """The first frame that is not black, bars or a slate. It may begin a shot that stands still."""
    end: Fingerprint | None
    """The frame that begins the first shot that moves, or else the last shot."""


def read_stills(frames: Iterable[Fingerprint]) -> Stills:
    """Read frames until a shot is seen to move."""
    held: list[Fingerprint] = []  # The pictures since the last clean cut from a still.
    last = first_scene = None
    for one in frames:
        if not last or differ_widely(one, held[-1]):
            first_scene = first_scene or (None if may_be_filler(one) else one)
            is_a_cut = not last or (
                one.index - held[-1].index >= _SHORTEST_FRAMES and differ_widely(one, last)
            )
            held = [one] if is_a_cut else [*held, one]
            if len(held) > _SETTLING_CHANGES:
                break
        last = one
    return Stills(first_scene, held[0] if held else None)


class FillerFinder:
    """Ask it about each frame of the reference, in order.

    Blank frames are filler anywhere. Graphics that stand still are filler at the start, and after blank
    frames: elsewhere they are the programme's own title cards or slides.
    """

    def __init__(self, period: float) -> None:
        self._shortest = round(_SHORTEST_STILL / period)
        self._may_be_filler = True
        self._still: Fingerprint | None = None
        self._was_brief, self._last_index = False, -1

    def is_filler(self, one: Fingerprint) -> bool:
        is_new, self._last_index = one.index != self._last_index, one.index
        if is_new and is_blank(one):
            self._may_be_filler, self._still, self._was_brief = True, None, False
        elif is_new and self._may_be_filler and not (self._still and is_same_still(one, self._still)):
            is_brief = self._still is not None and one.index - self._still.index < self._shortest
            self._may_be_filler = _is_graphic(one) and not (is_brief and self._was_brief)
            self._still, self._was_brief = one, is_brief
        return self._may_be_filler
