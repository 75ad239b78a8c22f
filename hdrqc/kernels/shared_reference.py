"""The fused pass in two halves, for a reference that several encodes share. It gives the very same sums."""

from typing import NamedTuple

from numpy import float32 as f32

from hdrqc.color.arrays import Floats32
from hdrqc.kernels.codes import read_first_plane
from hdrqc.kernels.fused import (
    LUMA,
    Rows,
    RowStats,
    Side,
    compare_signals,
    convert_row,
    new_row_stats,
    note_row_stats,
    scratch_rows,
    to_signals,
)
from hdrqc.kernels.jit import kernel
from hdrqc.kernels.samples import row_of
from hdrqc.kernels.scales import Scales
from hdrqc.kernels.scratch import recycled
from hdrqc.kernels.sums import squared_error


class ConvertedReference(NamedTuple):
    rows: Floats32
    """By row: L', M' and S', and then luma unless that is coded."""
    stats: RowStats


@kernel
def _convert(side: Side, wanted: int, rows: Rows, out: Floats32, stats: RowStats) -> None:
    for y in range(out.shape[0]):
        lms = out[y, 0], out[y, 1], out[y, 2]
        note_row_stats(convert_row(side, y, wanted, rows, lms[0]), rows.levels, stats, y)
        to_signals(rows.light, side.to_pq, lms, ())
        if out.shape[1] > 3:
            luma = out[y, 3]
            for x in range(luma.size):
                luma[x] = rows.luma[x]


def convert_reference(side: Side, wanted: int) -> ConvertedReference:
    """`wanted` is ITP, with or without LUMA."""
    plane = side.planes.first
    rows, stats = scratch_rows(plane.width), new_row_stats(plane.height)
    out = recycled((plane.height, 3 if side.coded_luma_span else 4, rows.luma.size))
    _convert(side, wanted, rows, out, stats)
    return ConvertedReference(out, stats)


@kernel
def compare_with_reference(
    ref: Side,
    dist: Side,
    converted: Floats32,
    wanted: int,
    ref_rows: Rows,
    dist_rows: Rows,
    scales: Scales,
    stats: RowStats,
) -> tuple[float, float, float]:
    """As `compare_rows`, given the `rows` of the converted reference."""
    ref_span, dist_span = ref.coded_luma_span or 1.0, dist.coded_luma_span or 1.0
    width, distances, light = ref.planes.first.width, ref_rows.spare[0], dist_rows.light
    luma = distance = 0.0
    for y in range(converted.shape[0]):
        signals = converted[y, 0], converted[y, 1], converted[y, 2]
        note_row_stats(convert_row(dist, y, wanted, dist_rows, signals[0]), dist_rows.levels, stats, y)
        to_signals(light, ref.to_pq, light, (signals[1], signals[2], row_of(ref.planes.first, y, f32)))
        if wanted & LUMA:
            ref_luma = ref_rows.luma if ref.coded_luma_span else converted[y, 3]
            if ref.coded_luma_span:
                read_first_plane(ref.planes, y, ref_luma)
            luma += squared_error(ref_luma[:width], dist_rows.luma, f32(ref_span / dist_span))
        distance += compare_signals(signals, light, width, distances, scales)
    return luma / ref_span**2, 0.0, distance
