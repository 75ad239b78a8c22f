"""The mean signal of each column and each row of a video's first frames, which shows where things lie."""

from itertools import chain, islice

import numpy as np

from hdrqc.color.arrays import Floats
from hdrqc.video.frame import Frame
from hdrqc.video.video import Video

ACROSS, DOWN = 0, 1
_LIT = 0.096  # A frame with no row above this is too dark to tell bars from picture.
_MOST_DARK_FRAMES = 600  # Frames read in search of lit ones, which bounds the wait on a black opening.


def _line_means(frame: Frame) -> list[Floats]:
    levels, picture = frame.levels, frame.picture
    planes = picture.planes if picture.is_rgb else picture.planes[:1]
    means = [np.max([plane.mean(axis=axis, dtype=np.float64) for plane in planes], axis=0) for axis in (0, 1)]
    signals = [(mean - levels.luma_zero) / levels.luma_span for mean in means]
    return [np.maximum(mean, 0) ** 0.4 for mean in signals] if frame.signal.transfer == "linear" else signals


class LineMeans:
    """Measures frames that are not black, with a second decoder, which `close` ends."""

    def __init__(self, video: Video) -> None:
        self._first = first = video.first
        self._following = video.preview(first.seek_point, after=first.index)
        self._frames = chain([first], self._following)
        self._lit: list[list[Floats]] = []
        self._frames_read = 0

    def of_first(self, count: int) -> list[Floats]:
        """Return the columns' means and the rows', with a row for each of up to `count` frames."""
        frames = islice(self._frames, max(count + _MOST_DARK_FRAMES - self._frames_read, 0))
        while len(self._lit) < count and (frame := next(frames, None)):
            self._frames_read += 1
            if (
                frame.picture.size == self._first.picture.size
                and (means := _line_means(frame))[DOWN].max() > _LIT
            ):
                self._lit.append(means)
        return [
            np.array(means) for means in zip(*self._lit[:count] or [_line_means(self._first)], strict=True)
        ]

    def close(self) -> None:
        self._following.close()
