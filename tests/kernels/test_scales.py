"""MS-SSIM's scales, fed row by row, against whole planes in float64."""

import numpy as np
import pytest

from hdrqc.kernels.scales import scales_fitting, terms_of
from tests.support import oracle

# Sides at which a band, a block, the ring of rows or a tile ends, at the first scale or the second.
SIDES = 11, 12, 16, 17, 22, 25, 26, 27, 32, 33, 42, 43, 51, 52, 53, 59, 177, 266, 267, 283, 533


def planes(rng, height, width):
    """Each row and column has an error of its own, so that none can stand for another."""
    ref = rng.normal(120, 8, (height, width))
    error = rng.normal(0, 1, ref.shape) * rng.uniform(0, 4, (height, 1)) * rng.uniform(0, 2, width)
    return ref.astype(np.float32), (ref + error + 3).astype(np.float32)


@pytest.mark.parametrize("height", SIDES)
def test_every_scale_has_the_term_of_its_whole_planes(height):
    rng = np.random.default_rng(height)
    for width in rng.choice(SIDES, 3, replace=False).tolist():
        ref, dist = planes(rng, height, width)
        count = scales_fitting(width, height)
        a, b, expected = ref.astype(float), dist.astype(float), []
        for scale in range(count):
            expected.append(oracle.ssim_terms(a, b)[scale < count - 1])
            a, b = oracle.halve(a), oracle.halve(b)
        assert terms_of(ref, dist, 255, count) == pytest.approx(expected, abs=2e-6), width


@pytest.mark.parametrize("shape", [(11, 11), (45, 23), (61, 275)])
def test_the_planes_that_were_scored_before_change_nothing(shape):
    rng, count = np.random.default_rng(1), scales_fitting(*shape)
    pair, other = planes(rng, *shape), planes(rng, *shape)
    first = terms_of(*pair, 255, count)
    terms_of(1e6 * other[0], other[1], 255, count)
    assert terms_of(*pair, 255, count) == first
