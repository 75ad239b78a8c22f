"""The decorators that compile kernels and their helpers."""

import gc
import shutil
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba

from hdrqc.kernels import numba_internals
from hdrqc.kernels.cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_CACHE_BYTES_NEEDED = 4 << 20
# Fused multiply-add and branch-free min and max, but no approximate division and no reordering.
_STRICT_ORDER = {"contract", "nnan", "ninf", "nsz"}


def _notice() -> str:
    folder = cache_folder()
    if folder and shutil.disk_usage(folder).free > _CACHE_BYTES_NEEDED:
        return "Compiling kernels for this machine; later runs start at once."
    advice = "set NUMBA_CACHE_DIR to a writable folder with room"
    return f"Compiling kernels. To keep them for later runs, {advice}."


def announce_compiling(notify: Callable[[str], None] | None = None) -> None:
    """When a kernel is first compiled, tell users why they wait: through `notify`, or on standard error."""
    # Standard error is looked up when it is needed, since a caller may have replaced it meanwhile.
    tell = notify or (lambda notice: print(notice, file=sys.stderr, flush=True))
    tell_once, depth = cache(lambda: tell(_notice())), 0

    def nest(change: int) -> None:
        nonlocal depth
        tell_once()
        depth += change
        (gc.disable if depth else gc.enable)()  # Collecting would take a tenth of the wait.

    if numba_internals.are_usable():  # Otherwise users have had a notice already.
        numba_internals.watch_compiling(partial(nest, 1), partial(nest, -1))


def _compile(function: Function, *, is_helper: bool = False, **options: Any) -> Function:
    # Left unsaid, `forceinline` would be inherited from the first caller.
    options = {"error_model": "numpy", "fastmath": _STRICT_ORDER, "forceinline": False} | options
    if numba_internals.are_usable():
        return cast(Function, numba_internals.tuned_njit(function, is_helper=is_helper, **options))
    # No `cache=True`: it watches only a kernel's own file, and would go on running old helpers.
    return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    return _compile(function, nogil=True)


def brief_kernel(function: Function) -> Function:
    """Compile a kernel that keeps the GIL, for a sum that takes less time than releasing it would."""
    return _compile(function, fastmath={*_STRICT_ORDER, "reassoc"})


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _compile(function, is_helper=True)


def inline(function: Function) -> Function:
    """Compile a helper that is always inlined, so that the loop around it can vectorise."""
    return _compile(function, is_helper=True, forceinline=True)


def reduction(function: Function) -> Function:
    """Compile a helper whose sums may be reordered, without which they do not vectorise."""
    return _compile(function, is_helper=True, fastmath={*_STRICT_ORDER, "reassoc"})
