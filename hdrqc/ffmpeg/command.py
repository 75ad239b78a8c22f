"""An FFmpeg command line, parsed into inputs and outputs as FFmpeg parses it."""

import os
import re
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

# Every other option takes one value.
_SWITCHES = re.compile(
    "(no)?("
    "accurate_seek|an|auto_conversion_filters|autorotate|autoscale|benchmark|benchmark_all|bitexact|"
    "copy_unknown|copyinkf|copyts|debug_ts|display_hflip|display_vflip|dn|dump|find_stream_info|"
    "fix_sub_duration|fix_sub_duration_heartbeat|force_fps|hex|hide_banner|ignore_unknown|n|print_graphs|"
    "psnr|qphist|re|recast_media|report|shortest|sn|start_at_zero|stats|stdin|vn|vstats|xerror|y"
    ")"
)


@dataclass(eq=False)
class CommandOption:
    flag: str
    value: str | None = None

    @property
    def name(self) -> str:
        return self.flag[1:].removeprefix("/").partition(":")[0]

    @property
    def streams(self) -> str:
        """The specifier after the name, as `v:0` in `-c:v:0`."""
        return "v" if self.name == "vf" else self.flag.partition(":")[2]

    @property
    def words(self) -> list[str]:
        return [self.flag] if self.value is None else [self.flag, self.value]

    @property
    def is_switch(self) -> bool:
        return bool(_SWITCHES.fullmatch(self.name))

    @property
    def is_complex_graph(self) -> bool:
        return self.name in ("lavfi", "filter_complex", "filter_complex_script")

    @property
    def is_simple_graph(self) -> bool:
        return self.name in ("vf", "filter", "filter_script")

    @property
    def is_graph(self) -> bool:
        return self.is_complex_graph or self.is_simple_graph

    @property
    def script(self) -> Path | None:
        """The file that holds the value, if one does."""
        is_in_file = self.flag[1:2] == "/" or self.name.endswith("_script")
        return Path(self.value) if self.value and is_in_file else None

    @property
    def text(self) -> str:
        """The value, or its script file's contents. A pipe is left unread, or FFmpeg would find it empty."""
        if self.script is None:
            return self.value or ""
        try:
            return os.fsdecode(self.script.read_bytes()) if self.script.is_file() else ""
        except OSError:
            return ""


@dataclass(eq=False)
class OptionGroup:
    """A file, or a loopback decoder, with the options before it."""

    kind: str
    """`-i`, `-dec`, or empty for an output."""
    target: str
    options: list[CommandOption] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        flag = self.kind or ("--" if self.target.startswith("-") and self.target != "-" else "")
        options = [word for one in self.options for word in one.words]
        return [*options, flag, self.target] if flag else [*options, self.target]

    def all(self, *names: str) -> list[CommandOption]:
        return [option for option in self.options if option.name in names]

    def last(self, *names: str) -> str | None:
        """Return the last value given for video to an option with one of these names, or None."""
        values = [one.value for one in self.all(*names) if one.streams[:1] in ("", "v", "V")]
        return values[-1] if values else None


class Command:
    def __init__(self, arguments: Sequence[str]) -> None:
        self.groups: list[OptionGroup] = []
        self.trailing: list[CommandOption] = []
        words = deque(arguments)
        while words:
            word = words.popleft()
            if word in ("-i", "-dec", "--") and words:
                self._end_group("" if word == "--" else word, words.popleft())
            elif word == "-" or not word.startswith("-"):
                self._end_group("", word)
            else:
                option = CommandOption(word)
                # These two took a value until FFmpeg 7.
                has_digit = option.name in ("autorotate", "autoscale") and words and words[0] in ("0", "1")
                if words and (has_digit or not option.is_switch):
                    option.value = words.popleft()
                self.trailing.append(option)

    def _end_group(self, kind: str, target: str) -> None:
        self.groups.append(OptionGroup(kind, target, self.trailing))
        self.trailing = []

    @property
    def inputs(self) -> list[OptionGroup]:
        return [group for group in self.groups if group.kind == "-i"]

    @property
    def outputs(self) -> list[OptionGroup]:
        return [group for group in self.groups if not group.kind]

    @property
    def options(self) -> list[CommandOption]:
        return [*(option for group in self.groups for option in group.options), *self.trailing]

    def arguments(self, *more: OptionGroup) -> list[str]:
        """Return the command's arguments, with `more` groups after its own."""
        found = [word for group in (*self.groups, *more) for word in group.words]
        return [*found, *(word for one in self.trailing for word in one.words)]
