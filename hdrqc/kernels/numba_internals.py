"""Every use of Numba's private parts.

The cache and the compiler settings only save time, so plain `njit` takes over if they fail. The last
four functions use the context that Numba hands to an intrinsic, and have no substitute.
"""

import functools
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import Linkage

from hdrqc.kernels import cache


class _DiskCache:
    """Replaces a dispatcher's cache. Numba's own writes its index first, which can then name stale code."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}-{function.__code__.co_firstlineno}"
        # The folder's name misses kernels in other packages, and image layers do not keep mtimes.
        self._source = hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).digest()

    def _entry(self, signature: Any, codegen: Any) -> str:
        key = self._source, [str(kind) for kind in signature], codegen.magic_tuple()  # The last is the CPU.
        return f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first refresh the context, for half a second. Our kernels need none of that.
        with suppress(Exception):  # Compiling mends whatever is wrong with an entry.
            if data := cache.load(self._entry(signature, context.codegen())):
                return _deserialized(data, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # Addresses hold only within this process.
            cache.save(self._entry(signature, compiled.codegen), _serialized(compiled))


def _serialized(compiled: Any) -> bytes:
    return bytes(numba.core.serialize.dumps(compiled._reduce()))


def _deserialized(data: bytes, context: Any) -> Any:
    return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(data))


@functools.cache
def _helper_compiler() -> type:
    """Return a compiler that leaves optimising and assembling a helper to the kernel that links it in."""

    class Library(numba.core.codegen.JITCodeLibrary):  # type: ignore[misc]
        def _optimize_final_module(self) -> None:
            self._shared_module = self._final_module.clone()
            for linked, own in zip(self._shared_module.functions, self._final_module.functions, strict=True):
                if not own.is_declaration and own.linkage in (Linkage.external, Linkage.linkonce_odr):
                    linked.linkage, own.linkage = Linkage.linkonce_odr, Linkage.available_externally

    class Compiler(numba.core.compiler.Compiler):  # type: ignore[misc]
        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            self.state.library = Library(self.state.targetctx.codegen(), "helper")

    return Compiler


def tuned_njit(function: Callable[..., Any], *, is_helper: bool, **options: Any) -> Any:
    """Return `njit` of a kernel, cached on disk, or of a helper, which only compiled code can call."""
    # Kernels allocate nothing, so they do without Numba's runtime and its atomic reference counts.
    options |= {"_nrt": False, "no_cfunc_wrapper": True}
    if is_helper:
        return numba.njit(no_cpython_wrapper=True, pipeline_class=_helper_compiler(), **options)(function)
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = _DiskCache(function)
    return dispatcher


def watch_compiling(on_start: Callable[[], None], on_end: Callable[[], None]) -> None:
    """Have these called around the compilation of each function, nested ones included."""
    methods = {"on_start": lambda *_: on_start(), "on_end": lambda *_: on_end()}
    numba.core.event.register("numba:compile", type("Listener", (numba.core.event.Listener,), methods)())


def _self_test() -> None:
    """Compile, reload and run a small kernel, raising if any step fails. Only then is it saved."""

    def self_test(x: int) -> Any:
        return double(x)

    double, saved = tuned_njit(lambda x: 2 * x, is_helper=True), []
    kernel = tuned_njit(self_test, is_helper=False)
    kernel._cache.load_overload, kernel._cache.save_overload = lambda *_: None, lambda *it: saved.append(it)
    kernel(1)
    ((signature, compiled),) = saved
    if _deserialized(_serialized(compiled), kernel.targetctx).entry_point(21) != 42:
        raise ArithmeticError
    _DiskCache(self_test).save_overload(signature, compiled)


@functools.cache
def are_usable() -> bool:
    """Return whether `tuned_njit` and `watch_compiling` work. If not, say so once on standard error."""
    try:
        watch_compiling(lambda: None, lambda: None)
        if not cache.filled_folders():  # Otherwise this version of Numba has passed before.
            _self_test()
    except Exception as error:
        cause = f"Numba {numba.__version__} is not as expected ({type(error).__name__})"
        print(f"hdrqc: {cause}, so each run compiles its kernels with plain njit.", file=sys.stderr)
        return False
    return True


def array_fields(context: Any, builder: Any, kind: Any, array: Any) -> tuple[Any, Any]:
    """Emit code that reads an array's data pointer and its number of items."""
    fields = context.make_array(kind)(context, builder, array)
    return fields.data, fields.nitems


def array_at(context: Any, builder: Any, kind: Any, address: Any, count: Any) -> Any:
    """Emit code that views `count` items at `address` as a one-dimensional array of type `kind`."""
    array, size = context.make_array(kind)(context, builder), count.type(kind.dtype.bitwidth // 8)
    data = builder.bitcast(address, array.data.type)
    context.populate_array(array, data=data, shape=[count], strides=[size], itemsize=size, meminfo=None)
    return array._getvalue()


def as_float32(context: Any, builder: Any, kind: Any, number: Any) -> Any:
    """Emit code that converts a number of type `kind` to float32."""
    return context.cast(builder, number, kind, numba.float32)


def check_index(context: Any, builder: Any, index: Any, count: Any) -> None:
    """Under NUMBA_BOUNDSCHECK, emit code that raises IndexError unless `index` is below `count`."""
    if numba.config.BOUNDSCHECK:
        numba.core.cgutils.do_boundscheck(context, builder, index, count)
