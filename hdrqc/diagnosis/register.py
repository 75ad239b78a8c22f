"""Following the shift of a video from pair to pair, for `--register`."""

from typing import Generic, TypeVar

from hdrqc.diagnosis.pair import SampledPair
from hdrqc.diagnosis.undo import Registration

T = TypeVar("T")
_CONFIRMING_PAIRS = 5
"""A new shift is adopted once this many pairs show it. Fewer may be wrong pairs in a pan, or a jolt."""
_MOST_WAITING = 8
"""Pairs that wait for that. Each holds its pictures."""


def measure_registration(pair: SampledPair, present: Registration) -> Registration | None:
    """Return the pair's shifts, or None if it has too little detail to tell. What it cannot tell is kept."""
    if pair.ref_cells.is_blank or not (picture := pair.picture_shift()).is_tested:
        return None
    chroma = pair.chroma_shift(pair.tagged, picture.shift)
    return Registration(picture.shift, chroma.shift if chroma.is_tested else present.chroma)


class Registrar(Generic[T]):
    """Gives each item the shifts to undo. Items wait only while a change of those is being confirmed."""

    def __init__(self) -> None:
        self.present = Registration()
        self._is_settled = False
        self._waiting: list[T] = []
        self._votes: list[Registration] = []

    def push(
        self, item: T, measured: Registration | None, *, may_wait: bool = False
    ) -> list[tuple[T, Registration]]:
        """Take the next item and what its pair shows, and return the items that are now decided.

        An item that `may_wait` takes the shifts of the items after it, if none are known yet.
        """
        self._waiting.append(item)
        if measured is None:
            waits = self._votes or (may_wait and not self._is_settled)
            return [] if waits and len(self._waiting) < _MOST_WAITING else self._decided()
        if measured.is_near(self.present) and (self._is_settled or not self._votes):
            self._votes, self._is_settled = [], True
            return self._decided()
        self._votes.append(measured)
        is_due = len(self._backers()) >= _CONFIRMING_PAIRS or len(self._waiting) >= _MOST_WAITING
        return self._decided() if is_due else []

    def _backers(self) -> list[Registration]:
        """Return the largest group of votes that agree."""
        groups = [[other for other in self._votes if other.is_near(one)] for one in self._votes]
        return max(groups, key=len, default=[])

    def _decided(self, *, is_last: bool = False) -> list[tuple[T, Registration]]:
        backers = self._backers()
        # A clip may be too short, or its detail too scarce, for more votes.
        is_all_there_is = not self._is_settled and 2 * len(backers) > len(self._votes)
        if len(backers) >= _CONFIRMING_PAIRS or (is_all_there_is and (is_last or len(backers) > 2)):
            self.present, self._is_settled = sorted(backers)[len(backers) // 2], True
        waiting, self._waiting, self._votes = self._waiting, [], []
        return [(item, self.present) for item in waiting]

    def flush(self) -> list[tuple[T, Registration]]:
        return self._decided(is_last=True)
