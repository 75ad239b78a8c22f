"""The thumbnails by which frames are told apart."""

from dataclasses import replace

import numpy as np
import pytest

from hdrqc.align.fingerprint import fingerprint
from hdrqc.video.frame import Frame, Picture
from hdrqc.video.signal import Signal


def flat_picture(code):
    return Picture((np.full((36, 64), code, np.uint16),) * 3, 10, False, "array")


def test_a_frame_is_fingerprinted_once_and_a_changed_copy_afresh():
    frame = Frame(flat_picture(164), Signal("pq", "bt2020", "bt2020nc", "narrow", "left"))
    assert fingerprint(frame) is fingerprint(frame)
    brighter = replace(frame, picture=flat_picture(264))
    # A tenth of the level above black, which is code 64, is kept.
    assert [fingerprint(one).cells[0] for one in (frame, brighter)] == pytest.approx([10, 20], abs=1e-3)
