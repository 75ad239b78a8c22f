"""The gauges, routes and log events of the release are still served."""

import pytest

from . import serving
from .support import assert_holds, expected

pytestmark = pytest.mark.live


def test_the_monitor_with_a_stored_config():
    then = expected("monitor")
    assert_holds(then, serving.monitor(then))


def test_a_filter_that_listens(program):
    program("ffmpeg", "ffmpeg")
    then = expected("ffmpeg_filter")
    assert_holds(then, serving.ffmpeg_filter(then))
