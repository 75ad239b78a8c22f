"""The small converter that predicts codes, against the tests' own."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hdrqc.diagnosis.coding import Coding
from tests.support import oracle


@given(
    transfer=st.sampled_from(["pq", "hlg", "sdr"]),
    primaries=st.sampled_from(["bt2020", "bt709", "p3"]),
    matrix=st.sampled_from(["bt2020nc", "bt709", "bt601", "bt2020c", "ictcp", "rgb"]),
    levels=st.sampled_from(["narrow", "full"]),
    seed=st.integers(0, 99),
)
def test_codes_become_the_standards_light_and_come_back(transfer, primaries, matrix, levels, seed):
    codes = np.random.default_rng(seed).uniform([[350], [490], [490]], [[700], [540], [540]], (3, 20))
    coding = Coding(transfer, primaries, matrix, levels, 10, 1000, 100, 100)
    light = coding.to_light(coding.to_signal(codes))
    expected = oracle.light(codes[:, None], transfer, primaries, matrix, range=levels)[0].T
    assert np.allclose(light, expected, rtol=1e-4)
    assert np.allclose(coding.to_codes(coding.from_light(light)), codes, rtol=0, atol=0.01)
