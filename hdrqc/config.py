"""Reading YAML config files, with the line of every key kept for error messages.

Values stay text until an option reads them, so that YAML's guesses (`no` as false, `1920:40:0:20` as a
number in base 60) never reach us.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from hdrqc.errors import UsageError, cause_of

VERSION = 1
MAX_BYTES = 4 << 20
MAX_DEPTH = 32
_MOST_VALUES = 500_000
_FENCE = re.compile(r"\s*```\w*\s*")
_BAD_ESCAPE = "a backslash within double quotes stands for no character; use single quotes"


@dataclass(frozen=True)
class Item:
    """A value and where it stands. The value is text, None, a list of items, or a dict of them."""

    value: Any
    file: str
    line: int

    def error(self, problem: object) -> UsageError:
        return UsageError(f"{self.file}, line {self.line}: {problem}")

    @contextmanager
    def blamed(self, key: str = "") -> Iterator[None]:
        """Put this file and line before a UsageError from the block, and the key unless it is named."""
        try:
            yield
        except UsageError as error:
            is_named = not key or str(error).startswith((f"{key} ", f"unknown {key} "))
            raise self.error(error if is_named else f"{key}: {error}") from None

    def mapping(self, what: str) -> dict[str, "Item"]:
        if not isinstance(self.value, dict | None):
            raise self.error(f"{what} must be lines of the form key: value")
        return dict(self.value or {})

    def parts(self) -> list["Item"]:
        """Return a list's items. A single value counts as a list of one."""
        return self.value if isinstance(self.value, list) else [self]

    def text(self, what: str) -> str:
        if not isinstance(self.value, str):
            raise self.error(f"{what} must have a single value")
        return self.value


class _Loader(yaml.SafeLoader):
    """A loader that stops at MAX_DEPTH, since PyYAML takes ever longer over each further bracket."""

    def fetch_more_tokens(self) -> None:
        if len(self.indents) + self.flow_level > MAX_DEPTH:
            raise RecursionError
        super().fetch_more_tokens()


class _Builder:
    def __init__(self, file: str) -> None:
        self._file = file
        self._count = 0

    def item(self, node: yaml.Node, depth: int = 0, line: int | None = None) -> Item:
        here = Item(None, self._file, line or node.start_mark.line + 1)
        self._count += 1
        if self._count > _MOST_VALUES:
            raise here.error("its aliases expand to too many values")
        if depth > MAX_DEPTH:  # By way of aliases.
            raise RecursionError
        if isinstance(node, yaml.MappingNode):
            return Item(self._mapping(node, depth + 1), here.file, here.line)
        if isinstance(node, yaml.SequenceNode):
            return Item([self.item(child, depth + 1) for child in node.value], here.file, here.line)
        if re.search("[\0\ud800-\udfff]", node.value):
            raise here.error(_BAD_ESCAPE)
        return here if node.tag.endswith(":null") else Item(node.value.strip(), here.file, here.line)

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Item]:
        merged: dict[str, Item] = {}
        own: dict[str, Item] = {}
        for key_node, value_node in node.value:
            key = self.item(key_node, depth).text("a key").lower().replace("-", "_")
            item = self.item(value_node, depth, key_node.start_mark.line + 1)
            if key == "<<":
                for part in item.parts():
                    merged = part.mapping("what << merges") | merged
            elif key in own:
                raise item.error(f"{key} is given twice; it is also on line {own[key].line}")
            else:
                own[key] = item
        return merged | own


def read_bytes(path: str | Path, most: int, what: str) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = file.read(most + 1)
    except (OSError, ValueError) as error:  # A name with a null byte gives the latter.
        raise UsageError(f"{path}: {cause_of(error)}") from None
    if len(data) > most:
        raise UsageError(f"{path}: {what} may hold at most {most >> 20} MB")
    return data


def decoded(name: str, data: bytes) -> str:
    encoding = "utf-8-sig"
    if data[:4] in (b"\xff\xfe\0\0", b"\0\0\xfe\xff"):
        encoding = "utf-32"
    elif data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{name}, line {line}: this is not UTF-8 text; save the file as UTF-8") from None


def unfenced(lines: list[str]) -> list[str]:
    """Blank the fences of a Markdown block that was copied whole. The other lines keep their numbers."""
    filled = [number for number, line in enumerate(lines) if line.strip()]
    fences = {*filled[:1], *filled[-1:]}
    if not all(_FENCE.fullmatch(lines[number]) for number in fences):
        return lines
    return ["\n" if number in fences else line for number, line in enumerate(lines)]


def load_config(path: str, list_key: str | None = None) -> dict[str, Item]:
    """Return the top-level keys of a config file, in lower case and with `-` read as `_`.

    With `list_key`, a file that is a list counts as that key's value.
    """
    data = read_bytes(path, MAX_BYTES, "a config file")
    # Editors leave tabs at the ends of lines, and web pages leave no-break spaces, and YAML trips on both.
    lines = decoded(path, data).rstrip("\x1a\0").replace("\xa0", " ").splitlines()
    lines = unfenced(lines)
    if not "".join(lines).strip():
        # Taking it for the defaults could switch a gate off unnoticed.
        raise UsageError(f"{path}: it is empty")
    try:
        root = yaml.compose("\n".join(line.rstrip() for line in lines), _Loader)
        top = _Builder(path).item(root) if root else Item(None, path, 1)
        keys = {list_key: top} if list_key and isinstance(top.value, list) else top.mapping("a config file")
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        hint = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        raise UsageError(f"{path}, line {mark.line + 1 if mark else 1}: {error.problem}{hint}") from None
    except yaml.YAMLError:
        raise UsageError(f"{path}: it holds control characters, so it is not a YAML file") from None
    except RecursionError:
        raise UsageError(f"{path}: it is nested too deeply; the limit is {MAX_DEPTH} levels") from None
    except UsageError:
        raise
    except (OverflowError, ValueError):
        raise UsageError(f"{path}: {_BAD_ESCAPE}") from None
    version = keys.pop("version", None)
    if version and version.value != str(VERSION):
        raise version.error(f"this hdrqc reads config version {VERSION}, not {version.value or 'a blank'}")
    return keys
