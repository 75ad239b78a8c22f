"""Costa's hybrid JND models, against colour-science."""

import colour
import numpy as np
import pytest

import hdrqc
from hdrqc.color import cam02
from tests.support import oracle

TO_XYZ = oracle.to_xyz("bt2020")
WHITE = TO_XYZ.sum(axis=1)


def their_ucs(xyz, adapting=20):
    """Of colours whose white has a Y of 1."""
    seen = colour.XYZ_to_CIECAM02(
        100 * xyz, 100 * WHITE, adapting, 20, colour.VIEWING_CONDITIONS_CIECAM02["Dark"]
    )
    return colour.JMh_CIECAM02_to_CAM02UCS(np.stack([seen.J, seen.M, seen.h], axis=-1))


@pytest.mark.parametrize("adapting", [1, 20, 2000])
def test_cam02_ucs(adapting):
    xyz = 10 ** np.random.default_rng(0).uniform(-3.5, 0, (2000, 3)) @ TO_XYZ.T
    assert pytest.approx(their_ucs(xyz, adapting), abs=1e-8) == cam02.ucs(xyz.T, WHITE, adapting).T


def in_cam02(ref, dist):
    return (
        np.linalg.norm(np.subtract(*(their_ucs(one @ TO_XYZ.T / 1e4) for one in (ref, dist))), axis=-1)
        / 0.2090
    )


def in_ciede2000(ref, dist):
    labs = (colour.XYZ_to_Lab(one @ TO_XYZ.T / 100, colour.XYZ_to_xy(WHITE)) for one in (ref, dist))
    return colour.delta_E(*labs, method="CIE 2000") / 3.81965


@pytest.mark.parametrize(
    ("model", "lowest", "highest", "jnds"),
    [("cam02", 15, 150, in_cam02), ("ICtCp-DeltaE2000", 10, 100, in_ciede2000)],
)
def test_a_hybrid_leaves_the_stepped_model_only_within_its_range(model, lowest, highest, jnds):
    rng = np.random.default_rng(1)

    def scores(ref, dist, model):
        options = {"transfer": "linear", "linear_scale": 1, "primaries": "bt2020", "jnd_background": False}
        pictures = (one.astype(np.float32) for one in (ref, dist))
        return hdrqc.score(*pictures, metrics="delta_e_jnd,intent_colour", jnd_model=model, **options)

    for luminance in (lowest * 0.98, lowest * 1.02, 40, highest * 0.98, highest * 1.02):
        ref = rng.uniform(0.2, 1, (20, 30, 3))
        ref *= luminance / (ref @ oracle.LUMINANCE)[..., None]
        dist = ref * rng.normal(1, 0.03, ref.shape)
        expected = scores(ref, dist, "stepped")
        if lowest < luminance < highest:
            expected = {"delta_e_jnd": jnds(ref, dist).mean(), "intent_colour": np.mean(jnds(ref, dist) >= 1)}
        assert scores(ref, dist, model) == pytest.approx(expected, rel=2e-3, abs=0.002)
