"""How hdrqc compiles its kernels, and where it keeps them."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
# Fused multiply-add and branch-free min and max, but no approximate division and no reordering.
_STRICT_ORDER = {"contract", "nnan", "ninf", "nsz"}


@cache
def cache_folder() -> Path | None:
    """The first writable folder for compiled kernels, if there is one.

    Numba watches only a kernel's own file, and would go on running old copies of the helpers and
    constants that were compiled into it. So the folder is named after all of those.
    """
    digest = hashlib.sha256(repr(numba.config.BOUNDSCHECK).encode())
    for source in sorted([*_PACKAGE.glob("kernels/*.py"), *_PACKAGE.glob("color/*.py")]):
        digest.update(source.read_bytes())
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path(os.path.expanduser("~/.cache")))  # noqa: PTH111
    for base in (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", user_cache / "hdrqc"):
        if base:
            folder = Path(base, f"kernels-{digest.hexdigest()[:16]}")
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return folder
    return None


def on_first_compile(notify: Callable[[], None]) -> None:
    """Call `notify` if a kernel is not in the cache, so that users can be told why they wait."""

    class Listener(event.Listener):  # type: ignore[misc]
        on_start = staticmethod(lambda _: once())
        on_end = staticmethod(lambda _: None)

    once = cache(notify)
    event.register("numba:compile", Listener())


def _compile(function: Function, **options: Any) -> Function:
    # Kernels allocate nothing, so they do without Numba's runtime and its atomic reference counts.
    jit = numba.njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options)
    return cast(Function, jit(function))


def _cached(function: Function, **options: Any) -> Function:
    folder = cache_folder()
    if folder is None:
        return _compile(function, **options)
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        compiled = _compile(function, cache=True, **options)
    finally:
        numba.config.CACHE_DIR = previous
    # Before it loads a kernel Numba sets up its whole compiler, for half a second. Ours need none of it.
    store = getattr(compiled, "_cache", None)
    if load := getattr(store, "_load_overload", None):
        store.load_overload = _unless_unreadable(load)  # type: ignore[union-attr]
    return compiled


def _unless_unreadable(load: Callable[..., Any]) -> Callable[..., Any]:
    def load_or_miss(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except OSError:
            return None

    return load_or_miss


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is kept on disk."""
    return _cached(function, nogil=True, fastmath=_STRICT_ORDER)


def brief_kernel(function: Function) -> Function:
    """As `kernel`, for a sum that takes less time than handing over the GIL would."""
    return _cached(function, fastmath={*_STRICT_ORDER, "reassoc"})


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _compile(function, fastmath=_STRICT_ORDER, no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """Compile a helper for one sample, which must melt into its loop for the loop to vectorise."""
    return _compile(function, fastmath=_STRICT_ORDER, no_cpython_wrapper=True, forceinline=True)


def reduction(function: Function) -> Function:
    """Compile a helper whose sums may be reordered, without which they do not vectorise."""
    return _compile(function, fastmath={*_STRICT_ORDER, "reassoc"}, no_cpython_wrapper=True)
