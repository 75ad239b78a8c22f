"""What every kind of model is trained on, and how it is validated."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats
from hdrqc.study.agreement import spearman
from hdrqc.study.stimuli import Labels

RowMask = NDArray[np.bool_]


class Examples(NamedTuple):
    inputs: Floats
    mos: Floats
    contents: Labels
    datasets: Labels

    def only(self, rows: RowMask) -> "Examples":
        return Examples(*(column[rows] for column in self))  # type: ignore[arg-type]

    def by_dataset(self, fewest: int = 3) -> list[RowMask]:
        """Return a row mask for each data set that has `fewest` rows or more, and a MOS that varies."""
        each = (self.datasets == number for number in np.unique(self.datasets))
        return [rows for rows in each if rows.sum() >= fewest and np.ptp(self.mos[rows])]

    def srocc(self, scores: Floats) -> float:
        """Return the mean of the SROCC within each data set, which needs no common MOS scale."""
        return float(np.mean([spearman(scores[rows], self.mos[rows]) for rows in self.by_dataset()] or [0]))

    def folds(self, most: int) -> Iterator[RowMask]:
        """Yield each fold's held-out rows. Contents are dealt in turn, so each data set spans the folds."""
        _, first, numbers, sizes = np.unique(
            self.contents, return_index=True, return_inverse=True, return_counts=True
        )
        turn, count = np.argsort(np.lexsort((-sizes, self.datasets[first]))), min(most, len(sizes))
        return (turn[numbers] % count == fold for fold in range(count))


class TrainedModel(NamedTuple):
    parameters: dict[str, Any]
    predict: Callable[[Floats], Floats]
    rises_with_mos: bool = True


Trainer = Callable[[Examples, int], TrainedModel]
"""A function that trains a model from examples and a random seed."""
