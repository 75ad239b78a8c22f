"""How hdrqc compiles its kernels, and where it keeps them."""

import gc
import hashlib
import inspect
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import Linkage
from numba.core import caching, codegen, compiler, event

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
_ROOM_NEEDED = 4 << 20
# Fused multiply-add and branch-free min and max, but no approximate division and no reordering.
_STRICT_ORDER = {"contract", "nnan", "ninf", "nsz"}


@cache
def _candidates() -> list[Path]:
    """Where compiled kernels may be kept, best first.

    Numba watches only a kernel's own file, and would go on running old copies of the helpers and
    constants that were compiled into it. So each folder is named after all of those.
    """
    digest = hashlib.sha256(repr(numba.config.BOUNDSCHECK).encode())
    for source in sorted([*_PACKAGE.glob("kernels/*.py"), *_PACKAGE.glob("color/*.py")]):
        digest.update(source.read_bytes())
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path(os.path.expanduser("~/.cache")))  # noqa: PTH111
    bases = (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", user_cache / "hdrqc")
    return [Path(base, f"kernels-{digest.hexdigest()[:16]}") for base in bases if base]


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def cache_folder() -> Path | None:
    """The first writable folder for compiled kernels, if there is one."""
    return next(filter(_can_write, _candidates()), None)


@cache
def _read_only_folders() -> list[Path]:
    """Folders that were filled beforehand, as in a container image."""
    # Path.is_dir raises where a parent may not be searched.
    return [folder for folder in _candidates() if os.path.isdir(folder) and not _can_write(folder)]  # noqa: PTH112


class _Locator:
    """Tells Numba where one kernel is kept. Its own locators refuse a folder that they cannot write."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._py_file = inspect.getfile(function)
        self._line = function.__code__.co_firstlineno
        self._folder = folder / function.__module__
        # The folder's name misses kernels in other packages, and image layers do not keep mtimes.
        self._stamp = hashlib.sha256(Path(self._py_file).read_bytes()).digest()

    def from_function(self, *_: object) -> "_Locator":
        return self

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> bytes:
        return self._stamp

    def get_disambiguator(self) -> str:
        return str(self._line)


def _numba_cache(function: Callable[..., Any], folder: Path) -> Any:
    class Located(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (_Locator(function, folder),)

    class Cache(caching.FunctionCache):  # type: ignore[misc]
        _impl_class = Located

    return Cache(function)


class _Store(caching.NullCache):  # type: ignore[misc]
    """Loads a kernel from any read-only folder or the writable one. Failing to load or save is no error."""

    def __init__(self, function: Callable[..., Any]) -> None:
        folder = cache_folder()
        self._read_only = [_numba_cache(function, each) for each in _read_only_folders()]
        self._writable = [_numba_cache(function, folder)] if folder else []

    def load_overload(self, signature: Any, context: Any) -> Any:
        for each in (*self._read_only, *self._writable):
            # The public method first sets up Numba's whole compiler, for half a second. Ours need none of it.
            load = getattr(each, "_load_overload", each.load_overload)
            with suppress(Exception):  # A file that a crash cut short can raise anything.
                if (compiled := load(signature, context)) is not None:
                    return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for each in self._writable:
            try:
                each.save_overload(signature, compiled)
            except OSError:
                pass
            except Exception:  # Its index is damaged.
                with suppress(OSError):
                    each.flush()
                    each.save_overload(signature, compiled)


def _notice() -> str:
    folder = cache_folder()
    if folder and shutil.disk_usage(folder).free > _ROOM_NEEDED:
        return "Compiling kernels for this machine; later runs start at once."
    return (
        "Compiling kernels. To keep them for later runs, set NUMBA_CACHE_DIR to a writable folder with room."
    )


def on_first_compile(notify: Callable[[str], None]) -> None:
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
    cast(Any, compiled)._cache = _Store(function)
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
