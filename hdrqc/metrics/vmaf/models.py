"""VMAF's models: those built into libvmaf, and users' files."""

import hashlib
import json
from pathlib import Path

from hdrqc.errors import UsageError, unknown
from hdrqc.metrics.names import is_model
from hdrqc.metrics.vmaf import libvmaf
from hdrqc.metrics.vmaf.libvmaf import Model

_V1_MOTION = {"motion_max_val": "18"}
_HIGH_RATE_MOTION = _V1_MOTION | {"motion_five_frame_window": "true", "motion_moving_average": "true"}
_LONGEST_MEMORY = 4
"""The earlier frames that any feature of motion reads."""
_V1_VIEWS = {"3d0h": 160, "5d0h": 272, "1d5h_2160": 160, "3d0h_2160": 320}
"""By viewing distance and display, the shortest side on which the feature of chroma works."""
BUILT_IN = {
    one.version: one
    for one in (
        *(Model(f"vmaf_{size}v0.6.1{kind}", {}) for size in ("", "4k_") for kind in ("", "neg")),
        *(Model(f"vmaf_v1.0.16_{view}", _V1_MOTION, 1, side) for view, side in _V1_VIEWS.items()),
        *(
            Model(f"vmaf_v1.0.16_hfr_{view}", _HIGH_RATE_MOTION, _LONGEST_MEMORY, side, is_high_rate=True)
            for view, side in _V1_VIEWS.items()
        ),
    )
}


def _of_file(path: Path) -> Model:
    try:
        text = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
        model = json.loads(text)["model_dict"]
        names = model["feature_names"]
        is_high_rate = any(one.get("motion_five_frame_window") for one in model.get("feature_opts_dicts", ()))
        is_v1 = any(name.lower().startswith(("cambi", "speed")) for name in names)
    except OSError as error:
        raise UsageError(f"{path}: {(error.strerror or 'it cannot be read').lower()}") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise UsageError(f"{path}: it is not one VMAF model in JSON, with a model_dict") from None
    least_side = max(_V1_VIEWS.values()) if is_v1 else 0
    return Model(str(path), None, _LONGEST_MEMORY, least_side, hashlib.sha256(text).hexdigest(), is_high_rate)


def model_named(name: str) -> Model:
    """Return a built-in model, or that of a JSON file, once libvmaf has been seen to load it."""
    version = name.lower().removeprefix("version=")
    if not (version in BUILT_IN or is_model(name) or Path(name).is_file()):
        raise unknown("VMAF model", name, BUILT_IN)
    model = BUILT_IN.get(version) or _of_file(Path(name))
    if not libvmaf.can_use(model):
        raise UsageError(f"{name}: this libvmaf cannot load it, or lacks one of its features")
    return model
