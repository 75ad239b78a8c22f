"""The disk cache of compiled kernels: one file for each entry, which is whole or absent."""

import hashlib
import os
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba

_PACKAGE = Path(__file__).parent.parent
_TOOLCHAIN = f"numba-{numba.__version__}-llvmlite-{llvmlite.__version__}-{sys.implementation.cache_tag}"


@cache
def _candidates() -> list[Path]:
    """Return the possible cache folders, best first, named after every source that a kernel may inline."""
    digest = hashlib.sha256(repr((numba.config.BOUNDSCHECK, os.environ.get("HDRQC_CURVES") or None)).encode())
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
    """Return the first writable folder for compiled kernels, if there is one."""
    return next(filter(_can_write, _candidates()), None)


@cache
def filled_folders() -> list[Path]:
    """Return the folders that this Numba and Python have saved to, among those that are read."""
    # Path.is_dir raises where a parent may not be searched.
    filled = [folder for folder in _candidates() if os.path.isdir(folder / _TOOLCHAIN)]  # noqa: PTH112
    return [folder for folder in filled if folder == cache_folder() or not _can_write(folder)]


def load(name: str) -> bytes | None:
    """Return the entry of this name, or None if no folder has it with the right checksum."""
    for folder in filter(None, [*filled_folders(), cache_folder()]):
        with suppress(OSError):
            checksum, _, data = (folder / _TOOLCHAIN / name).read_bytes().partition(b"\n")
            if checksum == hashlib.sha256(data).hexdigest().encode():
                return data
    return None


def save(name: str, data: bytes) -> None:
    """Write an entry by an atomic rename. If there is no folder or no room, nothing is left behind."""
    if folder := cache_folder():
        partial = folder / _TOOLCHAIN / f"{os.urandom(8).hex()}.tmp"
        with suppress(OSError):
            try:
                partial.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(data).hexdigest().encode() + b"\n" + data)
                partial.replace(partial.with_name(name))
            finally:
                partial.unlink(missing_ok=True)
