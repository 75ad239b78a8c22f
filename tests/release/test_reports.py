"""Reports keep the keys, types and columns that they had in the release."""

import pytest

from . import observations
from .support import assert_holds, expected


def test_compare_inspect_and_filter(program):
    program("ffmpeg", "ffmpeg")
    assert_holds(expected("reports"), observations.reports())


@pytest.mark.long
def test_tune_and_sweep(program):
    program("ffmpeg", "ffmpeg")
    assert_holds(expected("tuning_reports"), observations.tuning_reports())


def test_evaluate():
    assert_holds(expected("evaluation"), observations.evaluation())


@pytest.mark.long
def test_fit():
    assert_holds(expected("fitting"), observations.fitting())
