"""Profiles: the limits of the checks, and what a delivery must be."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hdrqc.color.primaries import PRIMARIES
from hdrqc.config import load_config
from hdrqc.errors import unknown
from hdrqc.findings import CHECKS, Severity, read_severities
from hdrqc.schema import Choices, Schema, between, key, options_of, read_keys
from hdrqc.video.metadata import KINDS
from hdrqc.video.options import InputOptions
from hdrqc.video.signal import SPELLINGS

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("profiles").glob("*.yaml"))}
_GAMUTS = ("mastering", *(name for name in PRIMARIES if name != "xyz"))
_SIGNAL = [one for one in options_of(InputOptions) if one.name in SPELLINGS]
_DEMANDS = (
    "signal_unexpected",
    "metadata_missing",
    "metadata_invalid",
    "max_cll_exceeded",
    "max_fall_exceeded",
)
"""What a delivery says of itself, which whoever encodes it can put right, whatever the master says."""


def _number(default: float, lowest: float, highest: float) -> Any:
    return key(default, between(lowest, highest), read=lambda text: float(text.removesuffix("%")))


class Profile(Schema):
    """The defaults apply when none is named. docs/checks.md explains each key."""

    name: str | None = None
    signal: Mapping[str, str] = key({}, nested=lambda item: read_keys(item.mapping("signal"), _SIGNAL))
    bit_depth: float = _number(0, 8, 16)
    metadata: tuple[str, ...] | None = key(None, Choices("kind of metadata", KINDS), repeats=True)
    """None: both static kinds for PQ, and none otherwise."""
    gamut: str = key("mastering", Choices("gamut", _GAMUTS))
    black_seconds: float = _number(2, 0, 86_400)
    black_nits: float = _number(0.01, 0, 100)
    frozen_seconds: float = _number(2, 0.1, 86_400)
    light_tolerance: float = _number(2, 0, 1000)
    gamut_tolerance: float = _number(2, 0, 100)
    gamut_area: float = _number(1, 0, 100)
    level_tolerance: float = _number(5, 0, 100)
    level_area: float = _number(1, 0, 100)
    implausible_nits: float = _number(5000, 100, 10_000)
    implausible_area: float = _number(2, 0, 100)
    implausible_average: float = _number(1500, 100, 10_000)
    banding_step: float = _number(1.75, 0.1, 100)
    """Just over two 10-bit codes of PQ, which good encodes of a gradient often step by."""
    banding_area: float = _number(5, 0, 100)
    skip: tuple[str, ...] = key((), Choices("check", CHECKS), repeats=True)
    severity: Mapping[str, Severity] = key({}, nested=read_severities)

    def demands(self, id: str) -> bool:
        """Whether a delivery is held to this check even where its reference fails it too."""
        return self.name is not None and (id in _DEMANDS or self.severity.get(id) == "error")


def load_profile(name: str | None) -> Profile:
    """Return a built-in profile by its name, or any by its path."""
    if name is None:
        return Profile()
    path = BUILT_IN.get(name.lower(), Path(name))
    if not path.suffix and not path.exists():
        raise unknown("profile", name, [*BUILT_IN, "a YAML file"])
    return Profile(name=name, **read_keys(load_config(str(path)), options_of(Profile), blanks=True))
