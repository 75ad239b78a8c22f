"""Where compiled kernels are kept between runs."""

import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

_PACKAGE = Path(__file__).parent.parent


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


class Store(caching.NullCache):  # type: ignore[misc]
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
