"""Colour primaries, and linear light from one set to BT.2020."""

from typing import NamedTuple

import numpy as np

from hdrqc.color.arrays import Floats

Point = tuple[float, float]


class Chromaticities(NamedTuple):
    """CIE 1931 x and y."""

    red: Point
    green: Point
    blue: Point
    white: Point


D65 = (0.3127, 0.3290)
_ILLUMINANT_C = (0.310, 0.316)
_ACES_WHITE = (0.32168, 0.33767)
_P3 = ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060))

PRIMARIES = {
    "bt2020": Chromaticities((0.708, 0.292), (0.170, 0.797), (0.131, 0.046), D65),
    "bt709": Chromaticities((0.640, 0.330), (0.300, 0.600), (0.150, 0.060), D65),
    "p3": Chromaticities(*_P3, D65),
    "dci-p3": Chromaticities(*_P3, (0.314, 0.351)),
    "bt470bg": Chromaticities((0.640, 0.330), (0.290, 0.600), (0.150, 0.060), D65),
    "smpte170m": Chromaticities((0.630, 0.340), (0.310, 0.595), (0.155, 0.070), D65),
    "bt470m": Chromaticities((0.670, 0.330), (0.210, 0.710), (0.140, 0.080), _ILLUMINANT_C),
    "film": Chromaticities((0.681, 0.319), (0.243, 0.692), (0.145, 0.049), _ILLUMINANT_C),
    "ebu3213": Chromaticities((0.630, 0.340), (0.295, 0.605), (0.155, 0.077), D65),
    "aces-ap0": Chromaticities((0.7347, 0.2653), (0.0, 1.0), (0.0001, -0.0770), _ACES_WHITE),
    "aces-ap1": Chromaticities((0.713, 0.293), (0.165, 0.830), (0.128, 0.044), _ACES_WHITE),
    "xyz": Chromaticities((1.0, 0.0), (0.0, 1.0), (0.0, 0.0), (1 / 3, 1 / 3)),
}

_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])


def _xyz(point: Point) -> Floats:
    x, y = point
    return np.array([x, y, 1 - x - y])


def _white(point: Point) -> Floats:
    return _xyz(point) / point[1]


def rgb_to_xyz(primaries: Chromaticities) -> Floats:
    """The normalised primary matrix of SMPTE RP 177."""
    columns = np.column_stack([_xyz(point) for point in primaries[:3]])
    return np.asarray(columns * np.linalg.solve(columns, _white(primaries.white)))


TO_XYZ = rgb_to_xyz(PRIMARIES["bt2020"])
TO_RELATIVE_XYZ = TO_XYZ / TO_XYZ.sum(axis=1, keepdims=True)
"""From BT.2020 RGB to XYZ, and to XYZ as shares of white's."""


def to_bt2020(primaries: Chromaticities) -> Floats:
    """The matrix to BT.2020 RGB. Another white is adapted to D65 by Bradford's transform."""
    xyz = rgb_to_xyz(primaries)
    if primaries != PRIMARIES["xyz"]:  # XYZ is colorimetry as it stands, with no white to adapt from.
        gains = (_BRADFORD @ _white(D65)) / (_BRADFORD @ _white(primaries.white))
        xyz = np.linalg.solve(_BRADFORD, np.diag(gains) @ _BRADFORD @ xyz)
    return np.asarray(np.linalg.solve(TO_XYZ, xyz), np.float64)


def name_of(primaries: Chromaticities) -> str:
    """The name of the known set that these round to, or else their coordinates."""
    for name, known in PRIMARIES.items():
        if np.allclose(primaries, known, rtol=0, atol=2e-4):
            return name
    return ",".join(f"{value:.5g}" for point in primaries for value in point)


def from_name(name: str) -> Chromaticities:
    """The inverse of `name_of`."""
    if name in PRIMARIES:
        return PRIMARIES[name]
    values = [float(part) for part in name.split(",")]
    return Chromaticities(*zip(values[::2], values[1::2], strict=True))
