"""`${NAME}` in the monitor's config, filled in from the environment and escaped for its place in a URL."""

import os
import re
from dataclasses import replace
from urllib.parse import quote

from hdrqc.config import Item

_VARIABLE = re.compile(r"\$(?:(\$)(?=\{)|\{(?:([A-Za-z_]\w*)(?::-([^}]*))?\})?)")
_URL_KEYS = "url", "reference"
_SAFE_IN_A_QUERY, _SAFE_IN_A_PATH = "/:,=*!@()", "/:,=*!@()+&;$'"


def _escaped(value: str, safe: str) -> str:
    """Escape a value, unless it is escaped already, as a token that was copied from a URL is."""
    raw = os.fsencode(value)
    is_escaped = quote(raw, safe + "%") == value and not re.search(r"%(?![\da-fA-F]{2})", value)
    return value if is_escaped else quote(raw, safe)


def _for_its_place(value: str, before: str, after: str) -> str:
    """Escape a user, a password, a part of the path, or a query's value. Larger parts stay as they are."""
    scheme, is_url, rest = before.partition("://")
    if not is_url:
        return value
    if "?" in rest:
        return _escaped(value, _SAFE_IN_A_QUERY) if "=" in re.split(r"[?&]", rest)[-1] else value
    if scheme.lower().startswith("rtmp"):  # FFmpeg sends these parts as they are, and servers read them so.
        return value
    if "/" in rest:  # At the end, it may bring a query of its own.
        path, mark, query = value.partition("?") if not after else (value, "", "")
        return _escaped(path, _SAFE_IN_A_PATH) + mark + query
    if not re.match(r"[^/?]*@", _VARIABLE.sub("", after)):
        return value
    is_both = ":" not in rest and after.startswith("@")
    return ":".join(_escaped(part, "") for part in value.split(":", 1 if is_both else 0))


def _filled(item: Item, *, is_url: bool) -> str:
    text, done = "", 0
    for found in _VARIABLE.finditer(item.value):
        dollar, name, default = found.groups()
        if not (dollar or name):
            raise item.error("a variable is written ${NAME} or ${NAME:-default}")
        text, done = text + item.value[done : found.start()], found.end()
        if value := name and os.environ.get(name, "").strip("\r\n"):
            text += _for_its_place(value, text, item.value[done:]) if is_url else value
        elif dollar or default is not None:
            text += dollar or default
        else:
            raise item.error(f"the environment variable {name} is not set, or is empty")
    return text + str(item.value[done:])


def expanded(item: Item, key: str = "") -> Item:
    """Fill in `${NAME}` and `${NAME:-default}`. `$${` stands for `${`."""
    if isinstance(item.value, dict):
        return replace(item, value={key: expanded(part, key) for key, part in item.value.items()})
    if isinstance(item.value, list):
        return replace(item, value=[expanded(part) for part in item.value])
    return replace(item, value=item.value and _filled(item, is_url=key in _URL_KEYS))
