"""From a picture's code values to display light, one row at a time."""

import numpy as np

from hdrqc.color.arrays import Floats32
from hdrqc.kernels import steps
from hdrqc.kernels.codes import CHROMA_MARGIN, Planes, Row, read_codes, read_first_plane, read_narrow_chroma
from hdrqc.kernels.conversion import BRIGHTEST_SCENE, HLG, LINEAR, NON_CONSTANT, PQ, RGB, Conversion
from hdrqc.kernels.curves import LANES, LEAST
from hdrqc.kernels.jit import helper, inline
from hdrqc.kernels.samples import row_of
from hdrqc.kernels.unmix import redo_weak_pixels, unmix_row


@helper
def to_signal(conversion: Conversion, row: Row, doubts: Floats32) -> None:
    """Turn a row of codes into R'G'B'. Constant luminance and ICtCp go on through `unmix_row`."""
    m, low, limit = conversion.to_signal, conversion.signal_floor, conversion.signal_limit
    if conversion.model == NON_CONSTANT:
        for x in range(0, row[0].size, LANES):
            steps.ycbcr_to_rgb(x, row, m, low, limit)
    else:
        for x in range(0, row[0].size, LANES):
            steps.codes_to_signal(x, row, m, conversion.positive_gains, low, limit)
    if conversion.model > NON_CONSTANT:
        unmix_row(conversion, row, doubts)


@inline
def _read_cosited(
    planes: Planes, conversion: Conversion, y: int, spare: Row, first: Floats32, row: Row
) -> None:
    # Following the curve in these loops too would spill registers, and is slower.
    m, limit, zero, size = conversion.to_signal, conversion.signal_limit, planes.first_zero, first.size
    read_narrow_chroma(planes.second, planes.rows, y, planes.other_zero, spare[0])
    read_narrow_chroma(planes.third, planes.rows, y, planes.other_zero, spare[1])
    if planes.is_usual and conversion.model == NON_CONSTANT:
        luma = row_of(planes.first, y, np.uint16)
        for x in range(0, size, LANES):
            at = CHROMA_MARGIN - x // 2
            steps.cosited_to_rgb(x, luma, zero, ((spare[0], at), (spare[1], at)), m, limit, first, row)
        return
    read_first_plane(planes, y, first)
    for x in range(0, size, LANES):
        at = CHROMA_MARGIN - x // 2
        chroma = (spare[0], at), (spare[1], at)
        if conversion.model == NON_CONSTANT:  # The usual arithmetic, so that equal pictures stay equal.
            steps.cosited_to_rgb(x, first, 0.0, chroma, m, limit, first, row)
        else:
            steps.cosited_to_signal(x, first, chroma, m, conversion.positive_gains, limit, row)
    for x in range(planes.first.width, size):
        first[x], row[0][x], row[1][x], row[2][x] = 0, LEAST, LEAST, LEAST
    if conversion.model > NON_CONSTANT:
        unmix_row(conversion, row, spare[0])


@inline
def read_signal(
    planes: Planes, conversion: Conversion, y: int, spare: Row, first: Floats32, row: Row
) -> None:
    """Do `read_codes` and `to_signal`, in one pass if possible. `first` keeps the codes of luma."""
    if planes.is_cosited and conversion.signal_floor > 0:
        _read_cosited(planes, conversion, y, spare, first, row)
    else:
        read_codes(planes, y, spare[0], row)
        codes = row[0]
        if conversion.model == RGB:
            for x in range(0, first.size, LANES):
                steps.weigh(x, row, first)
        else:
            for x in range(first.size):
                first[x] = codes[x]
        to_signal(conversion, row, spare[0])
    if conversion.model > NON_CONSTANT:
        redo_weak_pixels(planes, conversion, y, first, spare[0], row)


@helper
def to_light(conversion: Conversion, row: Row, spare: Floats32) -> None:
    """Turn a row from `to_signal` into BT.2020 R, G and B, as fractions of 10,000 cd/m2, all above zero."""
    size, gain, black, peak = row[0].size, conversion.gain, conversion.black, conversion.peak
    needs_curve = conversion.model <= NON_CONSTANT and conversion.transfer != LINEAR
    if needs_curve and conversion.transfer == PQ:
        for x in range(0, size, LANES):
            steps.pq_to_light(x, row, conversion.table)
    elif needs_curve:
        for x in range(0, size, LANES):
            steps.signal_to_light(x, row, conversion.table, spare)
    if conversion.transfer == HLG:
        if not conversion.is_bt2020:
            for x in range(0, size, LANES):
                steps.mix(x, row, conversion.to_bt2020, LEAST, BRIGHTEST_SCENE)
        if not (needs_curve and conversion.is_bt2020):
            for x in range(0, size, LANES):
                steps.weigh(x, row, spare)
        for x in range(0, size, LANES):
            steps.show_scene(x, row, spare, conversion.scene_table, gain, black, peak)
    elif not conversion.is_bt2020:
        for x in range(0, size, LANES):
            steps.mix_and_show(x, row, conversion.to_bt2020, gain, black, peak)
    elif conversion.needs_display:
        for x in range(0, size, LANES):
            steps.show_on_display(x, row, gain, black, peak)
