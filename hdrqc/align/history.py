"""The fingerprints of one live feed's most recent frames."""

import numpy as np

from hdrqc.align.fingerprint import EXACT, GRID, Fingerprint
from hdrqc.color.arrays import Floats
from hdrqc.kernels.thumbnail import squared_differences

_CELLS = GRID[0] * GRID[1]


class FingerprintHistory:
    """Keeps `seconds` of fingerprints in unordered slots. An empty slot's time is minus infinity."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._cells = np.empty((0, _CELLS), np.float32)
        self.times, self.misfits = np.empty(0), np.empty(0)
        """A misfit is the logarithm of the error with which a frame was paired: infinity if it was not."""
        self.newest = -np.inf

    def add(self, made: Fingerprint, error: float = np.inf) -> None:
        if made.time <= self.newest:
            self.forget_since(made.time)
        slot = int(np.argmin(self.times)) if self.times.size else None
        if slot is None or self.times[slot] > made.time - self._seconds:
            slot, more = self.times.size, max(64, self.times.size // 4)
            self._cells = np.concatenate([self._cells, np.zeros((more, _CELLS), np.float32)])
            empty = np.full(more, -np.inf)
            self.times, self.misfits = np.append(self.times, empty), np.append(self.misfits, empty)
        self._cells[slot], self.times[slot], self.misfits[slot] = made.cells, made.time, np.log(error)
        self.newest = made.time

    def forget_since(self, time: float) -> None:
        self.times[self.times >= time] = -np.inf
        self.newest = float(self.times.max(initial=-np.inf))

    def in_order(self) -> np.ndarray:
        """Return the filled slots, oldest first."""
        order = np.argsort(self.times)
        return order[np.isfinite(self.times[order])]

    def __getitem__(self, slot: int) -> Fingerprint:
        return Fingerprint(slot, float(self.times[slot]), self._cells[slot])

    def errors(self, slots: np.ndarray, other: "FingerprintHistory") -> Floats:
        """Return the matrix of errors between the frames in `slots` and every slot of `other`."""
        out = np.empty((len(slots), other.times.size), np.float32)
        squared_differences(self._cells[slots], other._cells, out)
        return np.asarray(out.astype(np.float64) / _CELLS + EXACT)
