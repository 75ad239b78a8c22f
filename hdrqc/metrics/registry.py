"""The one table of metrics. Every kernel works on every plane, as `KERNEL@PLANE`."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from functools import cache
from importlib.metadata import entry_points

from hdrqc.errors import UsageError, unknown
from hdrqc.metrics.color import delta_e_itp
from hdrqc.metrics.fidelity import psnr, vifp
from hdrqc.metrics.metric import AnyKernel, Kernel, Metric, Plane
from hdrqc.metrics.names import is_model, plain, split_names
from hdrqc.metrics.pair import Pair
from hdrqc.metrics.planes import luminance
from hdrqc.metrics.stats import split_stat, stats_of
from hdrqc.metrics.structural import fsim, ssim
from hdrqc.metrics.vision.cvvdp import CVVDP

Entry = Metric | AnyKernel | Plane

_USUAL: tuple[Entry, ...] = (
    *(psnr.PQ_PSNR, psnr.PQ_PSNR_CL, ssim.ICTCP_MSSSIM, delta_e_itp.DELTA_E_ITP, CVVDP),
    *(psnr.PSNR, ssim.SSIM, ssim.MSSSIM, fsim.FSIM, vifp.VIFP),
    *luminance.PLANES,
)
_FAST = ("pq_psnr", "ictcp_msssim", "delta_e_itp")
_OF_INTENT = ("category", "changed", "slight", "significant", "colour", "luminance")
SETS: Mapping[str, tuple[str, ...]] = {
    "fast": _FAST,
    "default": (*_FAST, "fsim@i", "vifp@pu21", "cvvdp"),
    "intent": tuple(f"intent_{part}" for part in _OF_INTENT),
    "jvet": ("wpsnr", "wpsnr_y", "wpsnr_u", "wpsnr_v", "de100", "psnr_l100", "tpsnr"),
    "xpsnr": ("xpsnr_y", "xpsnr_u", "xpsnr_v"),
    "colour": ("delta_e_itp", "delta_itp_r", "delta_e_2000", "delta_e_s", "delta_e_z", "fsimc"),
    "best": (
        *("msssim@i", "vifp@i", "fsim@i"),  # Choudhury and Daly
        "psnr@tpt",  # Ye et al.
        *("vif@ycbcr.pu21", "vif@itp.pq", "vif@rgb.tmg2"),  # Sugito et al.
        *("fsim@ictcp", "delta_e_s@ictcp"),  # Rousselot
        "srsim@pq_ncl",  # Costa
    ),
    "fusion_features": ("hdr_vdp2", "fsim@jzazbz", "mcs5_az", "mcs5_bz", "si_jz"),
    "vdp_colour_features": tuple(f"vdp_{part}{band}" for part in ("y", "ct", "cp") for band in range(1, 10)),
}
ENTRY_POINT_GROUP = "hdrqc.metrics"


@cache
def built_in() -> tuple[Entry, ...]:
    """Return every built-in entry. They are imported on demand, so that usual runs start sooner."""
    from hdrqc.metrics.color import colour_ssim, delta_e, fsimc, intent, scielab, sugito
    from hdrqc.metrics.fidelity import jvet, psnr_hvs, vif, xpsnr
    from hdrqc.metrics.planes import spaces
    from hdrqc.metrics.structural import essim, gmsd, gsim, srsim
    from hdrqc.metrics.trained import features
    from hdrqc.metrics.vision import entries as vision
    from hdrqc.metrics.vmaf import entries as vmaf

    return (
        *_USUAL,
        *(vif.VIF, srsim.SRSIM, gsim.GSIM, essim.ESSIM, gmsd.GMSD),
        *psnr_hvs.KERNELS,
        *intent.METRICS,
        *delta_e.ENTRIES,
        *scielab.ENTRIES,
        *fsimc.ENTRIES,
        *colour_ssim.KERNELS,
        *jvet.METRICS,
        *xpsnr.METRICS,
        *vmaf.METRICS,
        *vision.METRICS,
        *features.METRICS,
        *spaces.SPACES,
        *sugito.ENTRIES,
    )


@cache
def plugins() -> tuple[tuple[Entry, ...], tuple[str, ...]]:
    """Return the entries that other packages add, and a message for each one that failed to load."""
    entries: list[Entry] = []
    problems = []
    for point in entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry = point.load()
            if not isinstance(entry, Metric | Kernel | Plane):
                raise TypeError("it is not a Metric, Kernel or Plane")
            if not re.fullmatch(r"[a-z][a-z0-9_]*", entry.name):
                raise ValueError(f"its name {entry.name!r} is not made of a-z, 0-9 and _")
            if entry.name in {*SETS, *(known.name for known in (*built_in(), *entries))}:
                raise ValueError(f"the name {entry.name} is taken")
            entries.append(entry)
        except Exception as error:
            problems.append(f"the plug-in {point.name} did not load: {error}")
    return tuple(entries), tuple(problems)


def entries() -> tuple[Entry, ...]:
    return built_in() + plugins()[0]


def _tables() -> Iterator[Sequence[Entry]]:
    """Yield ever larger tables of entries, each slower to load than the one before."""
    yield _USUAL
    yield built_in()
    yield entries()


def _products(table: Sequence[Entry], kernel: str | None = None) -> Iterator[tuple[str, AnyKernel, Plane]]:
    for one in table:
        if isinstance(one, AnyKernel) and kernel in (None, one.name):
            fitting = (plane for plane in table if isinstance(plane, Plane) and one.fits(plane))
            yield from ((f"{one.name}@{plane.name}", one, plane) for plane in fitting)


def every_name(table: Sequence[Entry]) -> list[str]:
    return [one.name for one in table if isinstance(one, Metric)] + [name for name, *_ in _products(table)]


def _channels(name: str) -> dict[str, Metric]:
    """Return the metric of each channel of a `KERNEL@SPACE.CURVE`, by name."""
    products = _products(built_in(), name.partition("@")[0]) if "." in name else ()
    channels = (kernel.channels(plane) for product, kernel, plane in products if product == name)
    return {one.name: one for one in next(channels, [])}


def _refusal(name: str) -> str:
    kernel, _, plane = name.partition("@")
    fitting = ", ".join(plane.name for *_, plane in _products(entries(), kernel))
    if fitting and not plane:
        return f"{kernel} needs a plane, as in {next(_products(entries(), kernel))[0]}; choose from {fitting}"
    if fitting and any(isinstance(one, Plane) and one.name == plane for one in entries()):
        return f"{kernel} does not work on {plane}; choose from {fitting}"
    if is_model(name):
        return "a model's file goes in -m, and a rule names it without its folder or .json"
    if channels := _channels(name.rpartition(".")[0]):
        return f"{name.rpartition('.')[2]} is not a channel; choose from {', '.join(channels)}"
    if os.path.exists(f"{name}.json"):  # noqa: PTH110
        return f"unknown metric {name!r}; for the model, give -m {name}.json"
    if name in SETS:
        return f"{name} is a set; name one of {', '.join(SETS[name])}"
    known = [*SETS, *every_name(entries())]
    if with_curves := [one for one in known if one.startswith(f"{name}.")]:
        return f"{name} needs a curve: {', '.join(with_curves)}"
    if get_close_matches(name, known):
        return str(unknown("metric", name, known))
    return f"unknown metric {name!r}; `hdrqc metrics` lists them, and the sets are {', '.join(SETS)}"


def metric_named(name: str, chosen: Mapping[str, Metric] | None = None) -> Metric:
    """Return the metric of this name. A model is known only among the metrics that were `chosen`."""
    name = plain(name)
    if found := (chosen or {}).get(name) or _channels(name.rpartition(".")[0]).get(name):
        return found
    for table in _tables():
        for entry in table:
            if isinstance(entry, Metric) and name in (entry.name, entry.same_as):
                return entry
        for product, kernel, plane in _products(table, name.partition("@")[0]):
            if product == name:
                return kernel.on(plane)
    raise UsageError("; ".join([_refusal(name), *plugins()[1]]))


def plane_named(name: str) -> Plane:
    known = {entry.name: entry for entry in entries() if isinstance(entry, Plane)}
    if plain(name) not in known:
        raise unknown("plane", name, known)
    return known[plain(name)]


Pair.plane_named = plane_named


def feature_named(column: str) -> tuple[Metric, str, str]:
    """Return the metric, its name and its statistic, for a column such as those of a batch's summary."""
    name, stat = split_stat(plain(column))
    stat = stat or "mean"
    with suppress(UsageError):
        if stat in stats_of(metric := metric_named(name)):
            return metric, name, stat
    raise UsageError(f"hdrqc does not compute its feature {column!r}")


def _model(path: str) -> Metric:
    from hdrqc.metrics.trained.models import load_model

    model = load_model(path, feature_named)
    is_taken = model.name in {*SETS, "color", *(one.name for one in entries())}
    return replace(model, name=f"{model.name}_model") if is_taken else model


def with_vmaf_model(chosen: Mapping[str, Metric], name: str) -> dict[str, Metric]:
    """Return the metrics with `vmaf` among them, as that of another model."""
    from hdrqc.metrics.vmaf.entries import of_model_named

    for trained, metric in chosen.items():
        if metric.fusion and any(feature == "vmaf" for _, feature, _ in metric.fusion.inputs):
            raise UsageError(f"{trained} was trained on the usual vmaf, which --vmaf-model would replace")
    return {**chosen, "vmaf": of_model_named(name)}


def select(names: str | Iterable[str]) -> dict[str, Metric]:
    """Return metrics by the names asked for, with sets spelled out. A model goes by its file's name."""
    chosen: dict[str, Metric] = {}
    for word in split_names(names):
        if is_model(word):
            model = _model(word)
            if chosen.setdefault(model.name, model).digest != model.digest:
                raise UsageError(f"two models would both be named {model.name}; rename {word}")
            chosen |= {name: metric for metric, name, _ in (model.fusion.inputs if model.fusion else ())}
        elif word.endswith(".channels") and (channels := _channels(word.removesuffix(".channels"))):
            chosen |= channels
        else:
            members = SETS.get("colour" if word == "color" else word, (word,))
            chosen |= {name: metric_named(name) for name in members}
    if not chosen:
        raise UsageError("no metric is named; try -m fast")
    return chosen
