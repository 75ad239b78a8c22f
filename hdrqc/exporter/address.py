"""Where gauges are served."""

import re

from hdrqc.errors import UsageError

DEFAULT_ADDRESS = "127.0.0.1", 9847


def parse_listen(text: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:\[([^\]]+)\]:|([^:\s]*):)?(\d{1,5})", text)
    if not found or int(found[3]) > 65535:
        raise UsageError(f"{text!r} is not an address such as 127.0.0.1:9847")
    return found[1] or found[2] or DEFAULT_ADDRESS[0], int(found[3])
