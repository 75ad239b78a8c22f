"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

_MISSING = re.compile(
    r"|[-\u2013\u2014?.]+|n[./]?a\.?|nan|null|none|[-+]?inf(inity)?|#(n/a|nv|[\w/]+[!?])", re.I
)
_DIGIT_GROUPING = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")


def _number_pattern(mark: str, between_thousands: str) -> re.Pattern[str]:
    mark, gap = re.escape(mark), re.escape(between_thousands)
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{gap}\d{{3}})+)"
    return re.compile(rf"([-+]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:e[-+]?\d+)?)\s*(%?)", re.I | re.A)


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def readings(cell: str) -> dict[str, float]:
    """Return the cell's value under each decimal mark that makes it a number. `1,250` has two."""
    text, values = _DIGIT_GROUPING.sub("", cell).replace("\u2212", "-").removeprefix("'"), dict[str, float]()
    for mark, form in _PATTERNS.items():
        if found := form.fullmatch(text):
            value = float(found[1].replace("," if mark == "." else ".", "").replace(",", "."))
            values |= {mark: value / (100 if found[2] else 1)} if math.isfinite(value) else {}
    return values


def proven_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks of the cells that can be read in only one way."""
    return {mark for cell in set(cells) if len(values := readings(cell)) == 1 for mark in values}
