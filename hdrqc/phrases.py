"""Small parts of messages."""

from collections.abc import Sequence

_MOST_FILES_LISTED = 5


def input_named(role: str) -> str:
    return f"{role} input" if role in ("reference", "distorted") else role


def timestamp_text(seconds: float) -> str:
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    hours = f"{minutes // 60}:" if minutes >= 60 else ""
    return f"{hours}{minutes % 60:02d}:{milliseconds / 1000:06.3f}"


def counted(count: int, noun: str = "frame") -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def kilobits(bitrate: float) -> str:
    return f"{bitrate / 1000:,.0f} kb/s"


def listed_files(numbers: Sequence[int]) -> str:
    shown = ", ".join(map(str, numbers[:_MOST_FILES_LISTED])) + (
        ", ..." if len(numbers) > _MOST_FILES_LISTED else ""
    )
    return f"file{'s' if len(numbers) > 1 else ''} numbered {shown}"
