"""Scores are those of the release, and are taken on the same frames."""

import pytest

from . import observations
from .support import assert_holds, expected, missing


@pytest.mark.parametrize("name", observations.COMPARISONS)
def test_two_videos(name):
    assert_holds(expected("comparisons")[name], observations.comparison(name))


def test_light():
    assert_holds(expected("light"), observations.light())


def test_two_pictures():
    assert_holds(expected("pictures"), observations.pictures())


@pytest.mark.long
def test_every_metric():
    assert_holds(expected("every_metric"), observations.every_metric())


def test_additions_are_allowed_and_losses_are_not():
    then = {"pq_psnr": 40.0, "keys": ["a", {"b": "integer"}]}
    assert not missing(
        then, {"pq_psnr": 40.004, "keys": [{"b": "integer", "c": "string"}, "z", "a"], "new": 1}
    )
    assert missing(then, then | {"pq_psnr": 40.006})
    assert missing(then, then | {"pq_psnr": None})
    assert missing(then, then | {"keys": ["a", {"b": "number"}]})
    assert missing(then, then | {"keys": []})
    assert missing(then, {"pq_psnr": 40.0})
