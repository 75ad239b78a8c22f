"""Where a report goes. A file appears whole or not at all, and never in place of an input."""

import json
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from hdrqc.errors import UsageError, cause_of


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file()


def check_destinations(destinations: Iterable[str], inputs: Iterable[Path], what: str = "report") -> None:
    """Raise UsageError if a destination is unwritable, is given twice, or would overwrite an input."""
    sources = [source for source in inputs if source.is_file()]
    seen: set[str] = set()
    for name in destinations:
        path = Path(name)
        target = name if name == "-" else os.path.realpath(name)
        if target in seen and target != os.devnull:
            place = "standard output" if name == "-" else name
            raise UsageError(f"{place}: two reports cannot go to one place")
        seen.add(target)
        if name == "-":
            continue
        try:
            if path.is_dir() or name.endswith(os.sep):
                raise UsageError(f"{name}: it is a folder; name a file for the {what}")
            if path.exists() and any(path.samefile(source) for source in sources):
                raise UsageError(f"{name}: the {what} would overwrite an input")
            folder = Path(target).parent
            if not _is_device(path) and not (folder.is_dir() and os.access(folder, os.W_OK)):
                cause = "is not writable" if folder.is_dir() else "does not exist"
                raise UsageError(f"{name}: its folder {cause}")
        except OSError as error:
            raise UsageError(f"{name}: {cause_of(error)}") from None


def takes_stdout(destinations: Iterable[str]) -> bool:
    return not {"-", "/dev/stdout"}.isdisjoint(destinations)


def check_folder(folder: Path) -> None:
    """Raise UsageError if `make_folder` would, but create nothing."""
    make_folder(next(one for one in (folder, *folder.parents) if os.path.lexists(one)))


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file, and not a folder" if folder.is_file() else cause_of(error)
        raise UsageError(f"{folder}: {cause}") from None
    if not os.access(folder, os.W_OK):
        raise UsageError(f"{folder}: the folder is not writable")


@contextmanager
def _replacing(target: Path) -> Iterator[TextIO]:
    draft = target.with_name(f".hdrqc-{secrets.token_hex(6)}.part")
    try:
        with draft.open("x", encoding="utf-8", newline="") as file:
            yield file
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def writing(name: str) -> Iterator[TextIO]:
    """Open a text file that appears only once it is complete. `-` and devices are written directly."""
    try:
        if name == "-":
            yield sys.stdout
            sys.stdout.flush()
        elif _is_device(Path(name)):
            with Path(name).open("w", encoding="utf-8", newline="") as file:
                yield file
        else:
            with _replacing(Path(name).resolve()) as file:
                yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise UsageError(f"{name}: the report cannot be written: {cause_of(error)}") from None


def save_text(text: str, name: str) -> None:
    with writing(name) as file:
        file.write(text)


def as_json(result: Mapping[str, Any]) -> str:
    return json.dumps(result, indent=2, allow_nan=False) + "\n"


def save_json(result: Mapping[str, Any], name: str | None) -> None:
    if name is not None:
        save_text(as_json(result), name)
