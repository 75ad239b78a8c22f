"""How the filters of a command's complex graphs are joined to each other, and to its files."""

import re
from collections.abc import Iterator, Sequence

from hdrqc.ffmpeg.command import Command, OptionGroup
from hdrqc.ffmpeg.graph import Filter, Graph
from hdrqc.ffmpeg.probe import filter_pads, may_have_video

_INPUT_SPECIFIER = re.compile(r"(\d+)(:.*|[vVasdtpiumg](?::.*)?|#.*)?|[vVas](:.*)?|dec:\d+")


def input_number(specifier: str) -> int | None:
    """Return the input that a label or a map names. FFmpeg needs no colon after the number: 0v is 0:v."""
    found = _INPUT_SPECIFIER.fullmatch(specifier.removesuffix("?"))
    return int(found[1]) if found and found[1] else None


def _pad_count(graph: Graph, one: Filter, *keys: str) -> int:
    """Return the pad count that a filter's first argument, or one of `keys`, gives. The default is two."""
    for position, (key, value) in enumerate(graph.options(one)):
        text = value.text if value and key.text in keys else "" if value or position else key.text
        if text.isdecimal():
            return int(text)
    return 2


def chained_inputs(graph: Graph, one: Filter) -> int:
    """Return how many streams a filter gets from the previous one in its chain."""
    if one.after is None:
        return 0
    name = one.after.name.text
    outputs = _pad_count(graph, one.after, "outputs") if name == "split" else 2 if name == "scale2ref" else 1
    return max(outputs - len(one.after.outputs), 0)


class GraphLinks:
    def __init__(self, command: Command, graphs: Sequence[Graph]) -> None:
        self._command, self._graphs = command, graphs
        self.filters = [one for graph in graphs for one in graph.filters]

    def _maps(self, outputs: Sequence[OptionGroup]) -> list[str]:
        return [one.value or "" for output in outputs for one in output.all("map")]

    def check_labels(self) -> None:
        made = [label.text for one in self.filters for label in one.outputs]
        used = [label.text for one in self.filters for label in one.inputs]
        used += [spec[1:].partition("]")[0] for spec in self._maps(self._command.outputs) if spec[:1] == "["]
        for graph in self._graphs:
            for one in graph.filters:
                for label in one.inputs:
                    of_input = _INPUT_SPECIFIER.fullmatch(label.text)
                    if label.text in made:
                        if used.count(label.text) > made.count(label.text):
                            raise graph.error(f"[{label.text}] is used twice; split it first", label.at)
                    elif not of_input:
                        raise graph.error(f"no filter has the output [{label.text}]", label.at)
                    elif of_input[1] and int(of_input[1]) >= len(self._command.inputs):
                        raise graph.error(f"there is no input {of_input[1]}; they count from 0", label.at)
                for label in one.outputs:
                    if label.text not in used:
                        raise graph.error(f"[{label.text}] goes to no filter and no -map", label.at)

    def _open_video_pads(self, ffmpeg: str) -> Iterator[int]:
        """Yield each filter's count of unconnected video inputs. An hdrqc filter needs only one input."""
        for graph in self._graphs:
            for one in graph.filters:
                pads = filter_pads(ffmpeg).get(one.name.text, ("V", "V"))
                needed = _pad_count(graph, one, "inputs", "n") if pads == ("N", "V") else pads[0].count("V")
                yield max(needed - len(one.inputs) - chained_inputs(graph, one), 0)

    def spare_videos(self, ffmpeg: str) -> int:
        """Count the unused video inputs, which FFmpeg would give to a filter that is short of labels."""
        labels = [label.text for one in self.filters for label in one.inputs if label.text[0].isdecimal()]
        # Where pads are labelled, an input whose sound is mapped is there for its sound.
        maps = self._maps(self._command.outputs)
        specs = labels + maps if labels else [one for one in maps if not re.match(r"\d+:?[asdt]", one)]
        named = set(map(input_number, specs))
        unused = [one for k, one in enumerate(self._command.inputs) if k not in named]
        if not unused:
            return 0
        return sum(may_have_video(one, ffmpeg) for one in unused) - sum(self._open_video_pads(ffmpeg))

    def downstream(self, source: Filter) -> list[Filter]:
        """Return `source` and every filter that it feeds, directly or not."""
        reached = [source]
        for one in reached:
            labels = {label.text for label in one.outputs}
            for other in self.filters:
                is_fed = other.after is one or labels & {label.text for label in other.inputs}
                reached += [other] if is_fed and other not in reached else []
        return reached

    def outputs_fed_by(self, source: Filter) -> list[OptionGroup]:
        outputs, found = self._command.outputs, []
        for one in self.downstream(source):
            labels = {f"[{label.text}]" for label in one.outputs}
            found += [output for output in outputs if labels & {*self._maps([output])}]
            if one.is_last and not labels and one.name.text != "nullsink":
                found.append(outputs[0])
        return found

    def follows_a_scaler(self, target: Filter) -> bool:
        """Whether its first input comes from a filter that is free to choose its pixel format."""
        makers = {label.text: one for one in self.filters for label in one.outputs}
        one: Filter | None = target
        for _ in self.filters:  # Labels could form a loop.
            one = one and (makers.get(one.inputs[0].text) if one.inputs else one.after)
            if one and one.name.text in ("format", "scale", "scale2ref", "zscale"):
                # `scale` itself cannot pass these two matrices on.
                return one.name.text != "format" and not re.search("ictcp|2020_?c", one.arguments.text)
        return False
