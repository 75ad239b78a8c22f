"""The options of `evaluate` and `fit`."""

from collections.abc import Sequence
from typing import Any

from hdrqc import options
from hdrqc.errors import UsageError
from hdrqc.schema import Option, Schema, at_least, option, options_of

KINDS = ("fusion", "transform", "channels", "vdp-colour")


def _columns(about: str) -> Any:
    return option((), "COLUMN,...", about, repeats=True)


class _Opinions(Schema):
    mos: str | None = option(None, "COLUMN", "the opinion scores (default: mos)")
    ratings: str | None = option(None, "FILE", "in place of that, a table of each viewer's ratings")
    viewers: Sequence[str] = _columns("or the columns that hold them, such as 'user*'")
    content: str | None = option(None, "COLUMN", "names each row's source content")
    content_pattern: str | None = option(None, "REGEX", "its first group is the content, in that column")
    dataset: str | None = option(
        None, "COLUMN", "names the test that each row is from, if scales differ (default: dataset)"
    )
    seed: int = option(0, "N", "varies what is drawn at random", at_least(0))


class _Evaluating(Schema):
    metrics: Sequence[str] = _columns("names or patterns (default: all that look like metrics)")
    ci: str | None = option(None, "COLUMN", "half the width of each MOS's 95 percent interval (default: ci)")
    logistic: bool = option(True, "", "map scores by a logistic, and not by a line")
    bootstrap: int = option(1000, "N", "resamples for the intervals; 0 for none")


class StudySettings(_Opinions, _Evaluating):
    """The options of `fit`, with those of `evaluate` and those that the two share."""

    features: Sequence[str] = _columns("the inputs: names or patterns (default: by kind)")
    baseline: Sequence[str] = _columns("others to report beside the model (default: vmaf)")
    dmos: bool = option(False, "", "lower opinion scores are better")
    folds: int = option(5, "N", "the most parts that the contents are split into", at_least(2))
    root: str | None = option(None, "DIR", "for transform, where paths start (default: the table's folder)")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bootstrap and not 100 <= self.bootstrap <= 100_000:
            raise UsageError(f"--bootstrap must be 0, or from 100 to 100000, not {self.bootstrap}")
        if self.mos and (self.ratings or self.viewers):
            raise UsageError("give --mos, or else the ratings that it is to be made from")
        if self.content_pattern and not self.content:
            raise UsageError("--content-pattern needs --content COLUMN")


OPINIONS, EVALUATING = options_of(_Opinions), options_of(_Evaluating)
FITTING = (Option("output", "FILE", "the model, as NAME.json"), *options_of(StudySettings))
READING = (*options.INPUT, *options.DISPLAY, *options.named("frames", "duration", "align", "threads"))
