"""A video's light over time, and where its colours lie, for the charts of an inspection."""

import threading
from array import array

import numpy as np

from hdrqc.checks.fault import View
from hdrqc.checks.measure import GAMUT_FLOOR
from hdrqc.color import pq, primaries
from hdrqc.color.arrays import Floats32

CELL, CELLS = 0.005, 180
"""The side of a cell of CIE 1931 x and y, and how many there are along each."""
_ENOUGH_PIXELS = 100_000


class Trail:
    def __init__(self) -> None:
        self.times, self.frames = array("d"), array("q")
        self.light = {name: array("f") for name in ("peak", "robust_peak", "average")}
        self.colours = np.zeros((CELLS, CELLS), np.int64)
        """Pixels in each cell, by y and then x."""
        self._lock = threading.Lock()

    def add_light(self, view: View) -> None:
        self.times.append(view.time)
        self.frames.append(view.picture.index)
        for name, levels in self.light.items():
            levels.append(getattr(view, name))

    def add_colours(self, light: Floats32) -> None:
        """Of what `light_of` gives, from any thread."""
        step = max(1, int(np.sqrt(light[0].size / _ENOUGH_PIXELS)))
        rgb = light[:, ::step, ::step].reshape(3, -1)
        xyz = primaries.TO_XYZ @ rgb[:, pq.PEAK * rgb.max(axis=0) >= GAMUT_FLOOR]
        x, y = (xyz[:2] / xyz.sum(axis=0) / CELL).astype(int)
        counts = np.bincount(y * CELLS + x, minlength=CELLS**2).reshape(CELLS, CELLS)
        with self._lock:
            self.colours += counts
