"""The options of `evaluate` and `fit`."""

from collections.abc import Sequence
from dataclasses import dataclass

from hdrqc import options
from hdrqc.errors import UsageError
from hdrqc.options import Option, whole_number, yes_or_no

KINDS = ("fusion", "transform", "channels", "vdp-colour")
OPINIONS = (
    Option("mos", "COLUMN", "the opinion scores (default: mos)", str),
    Option("ratings", "FILE", "in place of that, each viewer's ratings, in a table of their own", str),
    Option("viewers", "COLUMN,...", "or the columns that hold them, such as 'user*'", str, repeats=True),
    Option("content", "COLUMN", "names each row's source content", str),
    Option("content_pattern", "REGEX", "takes the content from that column's text: its first group", str),
    Option(
        "dataset", "COLUMN", "names the test that each row is from, if scales differ (default: dataset)", str
    ),
    Option("seed", "N", "varies what is drawn at random (default: 0)", whole_number),
)
EVALUATING = (
    Option(
        "metrics", "COLUMN,...", "names or patterns (default: all that look like metrics)", str, repeats=True
    ),
    Option("ci", "COLUMN", "half the width of each MOS's 95 percent interval (default: ci)", str),
    Option("logistic", "", "map scores by a logistic, and not by a line (default: on)", yes_or_no),
    Option("bootstrap", "N", "resamples for the intervals; 0 for none (default: 1000)", whole_number),
)
FITTING = (
    Option("output", "FILE", "the model, as NAME.json", str),
    Option("features", "COLUMN,...", "the inputs: names or patterns (default: by kind)", str, repeats=True),
    Option("baseline", "COLUMN,...", "others to report beside the model (default: vmaf)", str, repeats=True),
    Option("dmos", "", "lower opinion scores are better (default: off)", yes_or_no),
    Option("folds", "N", "the most parts that the contents are split into (default: 5)", whole_number),
    Option("root", "DIR", "for transform, where the table's paths start (default: its folder)", str),
)
READING = (*options.INPUT, *options.DISPLAY, *options.named("frames", "duration", "align", "threads"))


@dataclass(frozen=True, kw_only=True)
class StudySettings:
    """Each field takes what its command-line flag takes."""

    mos: str | None = None
    ratings: str | None = None
    viewers: Sequence[str] = ()
    content: str | None = None
    content_pattern: str | None = None
    seed: int = 0
    metrics: Sequence[str] = ()
    ci: str | None = None
    logistic: bool = True
    bootstrap: int = 1000
    features: Sequence[str] = ()
    baseline: Sequence[str] = ()
    dataset: str | None = None
    dmos: bool = False
    folds: int = 5
    root: str | None = None

    def __post_init__(self) -> None:
        if self.bootstrap and not 100 <= self.bootstrap <= 100_000:
            raise UsageError(f"--bootstrap must be 0, or from 100 to 100000, not {self.bootstrap}")
        if self.folds < 2:
            raise UsageError(f"--folds must be 2 or more, not {self.folds}")
        if self.seed < 0:
            raise UsageError(f"--seed must be 0 or more, not {self.seed}")
        if self.mos and (self.ratings or self.viewers):
            raise UsageError("give --mos, or else the ratings that it is to be made from")
        if self.content_pattern and not self.content:
            raise UsageError("--content-pattern needs --content COLUMN")
