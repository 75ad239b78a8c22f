"""Loading the model files that `hdrqc fit` writes, as metrics."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hdrqc.color import tpt
from hdrqc.color.arrays import Floats
from hdrqc.config import decoded, read_bytes
from hdrqc.errors import UsageError
from hdrqc.metrics.fidelity import psnr
from hdrqc.metrics.metric import Fusion, Metric
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes import luminance

FORMAT, VERSION = "hdrqc-model", 1
MOST_BYTES = 16 << 20
_LARGEST, _SMALLEST_SPREAD = 1e30, 1e-30  # Bounds that keep a model's squares and quotients within float64.
Parameters = Mapping[str, Any]
FindFeature = Callable[[str], tuple[Metric, str, str]]
Predict = Callable[[Floats], Floats]
"""A function from rows of features to a score for each row."""


def _numbers(parameters: Parameters, key: str, *shape: int) -> Floats:
    """Return a parameter as an array of this shape, where -1 is any length. Raise UsageError otherwise."""
    try:
        values = np.array(parameters[key], float)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise UsageError(f"its {key!r} is missing, or is not made of numbers") from None
    sizes = zip(shape, values.shape, strict=False)
    if values.ndim != len(shape) or any(want not in (-1, has) for want, has in sizes):
        raise UsageError(f"its {key!r} has the wrong count of numbers")
    if not (abs(values) < _LARGEST).all():
        raise UsageError(f"its {key!r} holds a number that is vast, or not finite")
    return values


def _fusion(parameters: Parameters, count: int) -> Predict:
    numbers = partial(_numbers, parameters)
    low, high, centre, spread = (numbers(key, count) for key in ("low", "high", "centre", "spread"))
    weights = numbers("weights", -1)
    vectors = numbers("vectors", len(weights), count)
    gamma, intercept = numbers("gamma"), numbers("intercept")
    if spread.min() < _SMALLEST_SPREAD or gamma <= 0 or (low > high).any():
        raise UsageError("its spread and gamma must be above 0, and low no more than high")

    def predict(rows: Floats) -> Floats:
        # Far from all that it was trained on, a radial basis would fall back to a middling score.
        places = (np.clip(rows, low, high) - centre) / spread
        distances = (places**2).sum(axis=1)[:, None] - 2 * places @ vectors.T + (vectors**2).sum(axis=1)
        return np.asarray(np.exp(-gamma * np.maximum(distances, 0)) @ weights + intercept)

    return predict


def _channels(parameters: Parameters, count: int) -> Predict:
    weights = _numbers(parameters, "weights", count)
    if weights.sum() <= 0:
        raise UsageError("its weights must sum to more than 0")
    return lambda rows: rows @ weights / weights.sum()


def _vdp_colour(parameters: Parameters, count: int) -> Predict:
    weights = _numbers(parameters, "weights", count)
    if weights.min() < 0:
        raise UsageError("its weights must not be negative")
    return lambda rows: 100 - rows @ weights


PREDICTORS = {"fusion": _fusion, "channels": _channels, "vdp-colour": _vdp_colour}
KINDS = (*PREDICTORS, "transform")


def _transform(parameters: Parameters) -> Metric:
    shape = _numbers(parameters, "shape", 3)
    if not (0.01 <= shape.min() <= shape.max() <= 20):
        raise UsageError("its shape must be three numbers from 0.01 to 20")
    name = f"tpt{shape.tolist()}"
    return psnr.PSNR.on(luminance.absolute(name, "A trained transform", tpt.of_shape(*shape.tolist())))


def _of_features(model: Parameters, find: FindFeature) -> Metric:
    columns = model.get("features")
    if not (isinstance(columns, list) and columns and all(isinstance(one, str) for one in columns)):
        raise UsageError("its features must be a list of names")
    predict = PREDICTORS[model["kind"]](model["parameters"], len(columns))
    found = [find(column) for column in columns]
    metrics = [metric for metric, _, _ in found]

    def combine(values: Sequence[float | None]) -> float | None:
        return None if None in values else float(predict(np.array([values], float))[0])

    def measure(pair: Pair) -> float | None:
        return combine([None if (score := pair.score(one)) is None else one.capped(score) for one in metrics])

    def frames_before(rate: float) -> int:
        return max(one.history_length(rate) for one in metrics)

    # The mean of a linear model's scores is already its score of the means.
    are_means = all(stat == "mean" and not (one.segments or one.pooling) for one, _, stat in found)
    is_direct = model["kind"] != "fusion" and are_means
    weights = zip(columns, model["parameters"]["weights"], strict=False)
    harmful = (column for column, weight in weights if weight < 0)
    return Metric(
        name="",
        summary="",
        measure=measure,
        needs=frozenset().union(*(one.needs for one in metrics)),
        heavy=any(one.heavy for one in metrics),
        reads_neighbours=any(one.reads_neighbours for one in metrics),
        frames_before=frames_before if any(one.frames_before for one in metrics) else None,
        higher_is_better=model.get("higher_is_better") is not False,
        decimals=5 if model["kind"] == "channels" else 3,
        undefined_on="without one of its features",
        rewards_damage_to=" and ".join(harmful) if model["kind"] == "channels" else "",
        fusion=None if is_direct else Fusion(found, combine),
        is_linear=model["kind"] != "channels",
    )


def metric_of(model: Any, find: FindFeature) -> Metric:
    """Build a metric from a parsed model file. `find` gives a feature's metric, name and statistic."""
    if not isinstance(model, dict) or model.get("format") != FORMAT:
        raise UsageError("it is not a model that `hdrqc fit` wrote")
    if model.get("version") != VERSION:
        raise UsageError(f"this hdrqc reads model version {VERSION}, not {model.get('version')!r}")
    if model.get("kind") not in KINDS or not isinstance(model.get("parameters"), dict):
        raise UsageError(f"it needs parameters, and a kind from {', '.join(KINDS)}")
    made = _transform(model["parameters"]) if model["kind"] == "transform" else _of_features(model, find)
    summary = f"A trained {model['kind']} model"
    return replace(made, summary=summary, source="hdrqc fit", verified="", cost=None)


def name_of(path: str) -> str:
    """Return a model's metric name: its file's stem, made valid for a rule and for a Prometheus gauge."""
    name = re.sub(r"[^a-z0-9]+", "_", Path(path).stem.lower()).strip("_")
    return name if name[:1].isalpha() else f"model_{name}".rstrip("_")


def load_model(path: str, find: FindFeature) -> Metric:
    data = read_bytes(path, MOST_BYTES, "a model")
    try:
        made = metric_of(json.loads(decoded("the model", data)), find)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{path}: it is not JSON that can be read ({error})") from None
    return replace(made, name=name_of(path), digest=hashlib.sha256(data).hexdigest())
