"""Turning an output's `-vf` into a complex graph, which alone may have further outputs."""

import re

from hdrqc.errors import UsageError
from hdrqc.ffmpeg.command import Command, CommandOption, OptionGroup
from hdrqc.ffmpeg.graph import Graph
from hdrqc.ffmpeg.probe import filter_pads, may_have_video, streams_of

_ADVICE = "or use -filter_complex"


def _default_source(command: Command, ffmpeg: str) -> str:
    """Return the stream specifier of the video that FFmpeg would choose without `-map`."""
    inputs = {k: one for k, one in enumerate(command.inputs) if not one.all("vn")}
    probed = {k: streams_of(one) for k, one in inputs.items() if may_have_video(one, ffmpeg)}
    if not probed:
        raise UsageError("hdrqc is in -vf, but no input has video")
    if None in probed.values():
        if len(probed) > 1:
            raise UsageError(f"with hdrqc in -vf, say with -map which input's video is meant, {_ADVICE}")
        return f"{min(probed)}:v:0"
    merits = {f"{k}:{one.number}": one.merit for k in probed for one in probed[k] or [] if one.kind == "v"}
    return max(merits, key=lambda specifier: merits[specifier])


def _split_map(command: Command, spec: str, ffmpeg: str, *, is_only: bool) -> list[tuple[str, bool]]:
    """Split a `-map` into specifiers of at most one video each. Return each, and whether it is a video."""
    parts = re.fullmatch(r"(\d+)(?::?([vVasdt]))?(?::(\d+))?\??", spec)
    if not parts or int(parts[1]) >= len(command.inputs):
        is_video = re.search(r":[vV](:|\??$)", spec) or (is_only and spec[:1].isdigit())
        return [(spec, bool(is_video) and not spec.startswith("-"))]
    source, kind, nth = command.inputs[int(parts[1])], parts[2], parts[3]
    if kind not in (None, "v", "V") or not may_have_video(source, ffmpeg):
        return [(spec, False)]
    streams = streams_of(source)
    if streams is None:
        if kind or (nth and is_only):
            return [(spec, True)]
        if nth:
            raise UsageError(f"with hdrqc in -vf, write -map {spec} with its type, as in 0:v:0, {_ADVICE}")
        return [(f"{parts[1]}:v:0", True), *((f"{parts[1]}:{other}?", False) for other in "asdt")]
    chosen = [one for one in streams if not kind or (one.kind == "v" and not (kind == "V" and one.is_cover))]
    chosen = chosen[int(nth) :][:1] if nth else chosen
    return [(f"{parts[1]}:{one.number}", one.kind == "v") for one in chosen] or [(spec, False)]


def _remap(
    command: Command, output: OptionGroup, simple: CommandOption, label: str, ffmpeg: str
) -> tuple[str, int]:
    """Map the graph's output in place of its input video. Return that video's specifier and video index."""
    old = output.all("map")
    is_only = len(old) == 1
    maps = [each for one in old for each in _split_map(command, one.value or "", ffmpeg, is_only=is_only)]
    videos = [k for k, (_, is_video) in enumerate(maps) if is_video]
    if nth := re.fullmatch(r"([vV]:)?(\d+)", simple.streams):
        videos = videos[int(nth[2]) :][:1] if nth[1] else [k for k in videos if k == int(nth[2])]
    if len(videos) != 1:
        raise UsageError(
            f"with hdrqc in {simple.flag}, {output.target} must take one video from an input, "
            f"not {len(videos)}; choose it with -filter:v:0, {_ADVICE}"
        )
    new = [CommandOption("-map", label if k == videos[0] else spec) for k, (spec, _) in enumerate(maps)]
    output.options = [*new, *(one for one in output.options if one not in old)]
    return maps[videos[0]][0].removesuffix("?"), sum(is_video for _, is_video in maps[: videos[0]])


def _move_to_front(command: Command, output: OptionGroup) -> None:
    """Move an output to the front, since FFmpeg sends a graph's unlabelled output to the first file."""
    first = command.outputs[0]
    if output is first:
        return
    has_loopback = any(one.kind == "-dec" for one in command.groups)
    if has_loopback or any(one.is_complex_graph for one in command.options):
        raise UsageError(f"with hdrqc in the -vf of {output.target}, give that output its -map, {_ADVICE}")
    command.groups.remove(output)
    command.groups.insert(command.groups.index(first), output)


def _relabelled(graph: Graph, source: str, target: str, ffmpeg: str) -> str:
    """Return the graph's text with `source` on its open input and `target` on its open output."""
    made = {label.text for one in graph.filters for label in one.outputs}
    used = {label.text for one in graph.filters for label in one.inputs}
    open_inputs = [label for one in graph.filters for label in one.inputs if label.text not in made]
    open_outputs = [label for one in graph.filters for label in one.outputs if label.text not in used]
    for labels in (open_inputs, open_outputs):
        if len(labels) > 1:
            raise graph.error("-vf has one input and one output; for more, use -filter_complex", labels[1].at)
    sources = {name for name, (inputs, _) in filter_pads(ffmpeg).items() if inputs == "|"}
    heads = [one for one in graph.filters if not (one.after or one.inputs or one.name.text in sources)]
    tails = [one for one in graph.filters if one.is_last and not one.outputs and one.name.text != "nullsink"]
    if not ((open_inputs or heads) and (open_outputs or tails)):
        raise graph.error("-vf needs an input and an output; name them [in] and [out]", 0)
    edits = [
        (*(graph.span(open_inputs[0]) if open_inputs else (heads[0].start, heads[0].start)), source),
        (*(graph.span(open_outputs[0]) if open_outputs else (tails[0].end, tails[0].end)), target),
    ]
    text = graph.text
    for start, end, new in sorted(edits, reverse=True):
        text = text[:start] + new + text[end:]
    return text


def _keep_tags(command: Command, output: OptionGroup, source: str, nth: int) -> None:
    """Add options that keep a stream's tags and dispositions, which FFmpeg drops in a complex graph."""
    numbers = re.fullmatch(r"(\d+):(\d+)", source)
    streams = streams_of(command.inputs[int(numbers[1])]) if numbers else None
    if not (numbers and streams):
        return
    stream = streams[int(numbers[2])]
    tags = {} if output.all("map_metadata") else stream.tags
    entries = [f"{key}={value}" for key, value in tags.items() if key.lower() != "encoder"]
    kept = [CommandOption(f"-metadata:s:v:{nth}", entry) for entry in entries]
    if stream.dispositions and not output.all("disposition"):
        kept.append(CommandOption(f"-disposition:v:{nth}", stream.dispositions))
    output.options[:0] = kept


def make_complex(command: Command, output: OptionGroup, simple: CommandOption, ffmpeg: str) -> None:
    """Turn an output's `-vf` option into an equivalent `-filter_complex`, changing the command in place."""
    graph = Graph(simple.text)
    if output.all("map"):
        target = f"[hdrqc_output{command.groups.index(output)}_{output.options.index(simple)}]"
        source, nth = _remap(command, output, simple, target, ffmpeg)
    else:
        source, target, nth = _default_source(command, ffmpeg), "", 0
        _move_to_front(command, output)
    _keep_tags(command, output, source, nth)
    text = _relabelled(graph, f"[{source}]", target, ffmpeg)
    if (flags := output.last("sws_flags")) and not text.lstrip().startswith("sws_flags="):
        text = f"sws_flags={flags};{text}"  # As an option, it reaches simple graphs alone.
    simple.flag, simple.value = "-filter_complex", text
