"""How hdrqc compiles its kernels."""

import gc
import shutil
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import Linkage
from numba.core import codegen, compiler, event

from hdrqc.kernels.store import Store, cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOM_NEEDED = 4 << 20
# Fused multiply-add and branch-free min and max, but no approximate division and no reordering.
_STRICT_ORDER = {"contract", "nnan", "ninf", "nsz"}


def _notice() -> str:
    folder = cache_folder()
    if folder and shutil.disk_usage(folder).free > _ROOM_NEEDED:
        return "Compiling kernels for this machine; later runs start at once."
    return (
        "Compiling kernels. To keep them for later runs, set NUMBA_CACHE_DIR to a writable folder with room."
    )


def _to_stderr(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def announce_compiling(notify: Callable[[str], None] = _to_stderr) -> None:
    """If a kernel is not in the cache, give `notify` a line that tells users why they wait."""

    class Listener(event.Listener):  # type: ignore[misc]
        depth = 0

        def on_start(self, _: object) -> None:
            once()
            self.depth += 1
            gc.disable()  # It would take a tenth of the wait.

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if not self.depth:
                gc.enable()

    once = cache(lambda: notify(_notice()))
    event.register("numba:compile", Listener())


class _ForLinking(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Numba would optimise and assemble a helper by itself, and again in each caller above it.

    Only the kernel's copy ever runs, so this library holds back its code, and assembles its globals alone.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for linked, own in zip(self._shared_module.functions, self._final_module.functions, strict=True):
            if not own.is_declaration and own.linkage in (Linkage.external, Linkage.linkonce_odr):
                linked.linkage, own.linkage = Linkage.linkonce_odr, Linkage.available_externally


class _HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _ForLinking(self.state.targetctx.codegen(), "helper")


def _compile(function: Function, **options: Any) -> Function:
    # Kernels allocate nothing, so they do without Numba's runtime and its atomic reference counts.
    jit = numba.njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options)
    return cast(Function, jit(function))


def _cached(function: Function, **options: Any) -> Function:
    compiled = _compile(function, **options)
    cast(Any, compiled)._cache = Store(function)
    return compiled


def _linked(function: Function, *, forceinline: bool = False, **options: Any) -> Function:
    # Left unsaid, `forceinline` would be inherited from the first caller.
    return _compile(
        function, forceinline=forceinline, no_cpython_wrapper=True, pipeline_class=_HelperCompiler, **options
    )


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is kept on disk."""
    return _cached(function, nogil=True, fastmath=_STRICT_ORDER)


def brief_kernel(function: Function) -> Function:
    """As `kernel`, for a sum that takes less time than handing over the GIL would."""
    return _cached(function, fastmath={*_STRICT_ORDER, "reassoc"})


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _linked(function, fastmath=_STRICT_ORDER)


def inline(function: Function) -> Function:
    """Compile a helper for one sample, which must melt into its loop for the loop to vectorise."""
    return _linked(function, fastmath=_STRICT_ORDER, forceinline=True)


def reduction(function: Function) -> Function:
    """Compile a helper whose sums may be reordered, without which they do not vectorise."""
    return _linked(function, fastmath={*_STRICT_ORDER, "reassoc"})
