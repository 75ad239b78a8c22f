"""The one table of metrics. Every kernel works on every plane, as `KERNEL@PLANE`."""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import entry_points

from hdrqc.errors import UsageError, unknown
from hdrqc.metrics import delta_e_itp, fsim, planes, psnr, ssim, vifp
from hdrqc.metrics.metric import Kernel, Metric, Plane

Entry = Metric | Kernel | Plane

BUILT_IN: tuple[Entry, ...] = (
    psnr.PQ_PSNR,
    psnr.PQ_PSNR_CL,
    ssim.ICTCP_MSSSIM,
    delta_e_itp.DELTA_E_ITP,
    psnr.PSNR,
    ssim.SSIM,
    ssim.MSSSIM,
    fsim.FSIM,
    vifp.VIFP,
    planes.PQ_NCL,
    planes.PQ_CL,
    planes.INTENSITY,
    planes.PU21,
)
_FAST = ("pq_psnr", "ictcp_msssim", "delta_e_itp")
SETS: Mapping[str, tuple[str, ...]] = {"fast": _FAST, "default": (*_FAST, "fsim@i", "vifp@pu21")}
ENTRY_POINT_GROUP = "hdrqc.metrics"


def plain(name: str) -> str:
    return name.strip().lower().replace("-", "_")


@cache
def plugins() -> tuple[tuple[Entry, ...], tuple[str, ...]]:
    """What other packages add, and what went wrong with any. A broken one spoils no other."""
    entries: list[Entry] = []
    problems = []
    for point in entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry = point.load()
            if not isinstance(entry, Metric | Kernel | Plane):
                raise TypeError("it is not a Metric, Kernel or Plane")
            if not re.fullmatch(r"[a-z][a-z0-9_]*", entry.name):
                raise ValueError(f"its name {entry.name!r} is not made of a-z, 0-9 and _")
            if entry.name in {*SETS, *(known.name for known in (*BUILT_IN, *entries))}:
                raise ValueError(f"the name {entry.name} is taken")
            entries.append(entry)
        except Exception as error:
            problems.append(f"the plug-in {point.name} did not load: {error}")
    return tuple(entries), tuple(problems)


def entries() -> tuple[Entry, ...]:
    return BUILT_IN + plugins()[0]


def _by_name(table: Iterable[Entry]) -> dict[str, Metric]:
    table = list(table)
    kernels = [entry for entry in table if isinstance(entry, Kernel)]
    products = (kernel.on(plane) for kernel in kernels for plane in table if isinstance(plane, Plane))
    metrics = {metric.name: metric for metric in products}
    for entry in table:
        if isinstance(entry, Metric):
            metrics[entry.name] = metrics[entry.same_as or entry.name] = entry
    return metrics


def metric_named(name: str) -> Metric:
    # Plug-ins are slow to find and load, so they are left alone unless they are needed.
    if metric := _by_name(BUILT_IN).get(plain(name)):
        return metric
    metrics = _by_name(entries())
    if plain(name) in metrics:
        return metrics[plain(name)]
    on_planes = [known for known in metrics if known.startswith(f"{plain(name)}@")]
    error = unknown("metric", plain(name), [*SETS, *metrics])
    message = f"{plain(name)} needs a plane: {', '.join(on_planes)}" if on_planes else str(error)
    raise UsageError("; ".join([message, *plugins()[1]]))


def plane_named(name: str) -> Plane:
    known = {entry.name: entry for entry in entries() if isinstance(entry, Plane)}
    if plain(name) not in known:
        raise unknown("plane", name, known)
    return known[plain(name)]


def select(names: str | Iterable[str]) -> dict[str, Metric]:
    """Metrics by the names asked for. Sets are spelled out, and a text may hold several names."""
    text = names if isinstance(names, str) else ",".join(names)
    asked = [plain(name) for name in re.split(r"[,|\s]+", text) if name]
    if not asked:
        raise UsageError("no metric is named; try -m fast")
    return {name: metric_named(name) for word in asked for name in SETS.get(word, (word,))}
