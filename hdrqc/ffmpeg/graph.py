"""Parsing an FFmpeg filter graph by FFmpeg's rules of quoting, keeping each part's offset in the text."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hdrqc.errors import PlacedError

NAME = "hdrqc"
_MENTION = re.compile(rf"(?:^|[,;\]])\s*'?{NAME}'?\s*(?:$|[=@,;\[\]])")
_SPACE = " \n\t\r"


class Token(NamedTuple):
    """Text with its quotes and escapes taken off."""

    text: str
    places: Sequence[int]
    """The offset in the graph's text of each character, and then of the token's end."""

    @property
    def at(self) -> int:
        return self.places[0]


@dataclass(eq=False)
class Filter:
    name: Token
    id: str
    arguments: Token
    inputs: list[Token]
    outputs: list[Token]
    start: int
    end: int
    """`start` and `end` are offsets in the graph's text, and take in the filter's labels."""
    after: "Filter | None" = field(default=None, repr=False)
    """The previous filter in its chain, if there is one."""
    is_last: bool = True


def mentions_hdrqc(text: str) -> bool:
    """Whether a graph seems to hold an hdrqc filter. One that does not is never parsed or refused."""
    return bool(_MENTION.search(text))


class _Tokenizer:
    def __init__(self, graph: str, source: Token) -> None:
        self._graph, self._source = graph, source
        self.position = 0

    def error(self, problem: str, position: int | None = None) -> PlacedError:
        at = self.position if position is None else position
        return PlacedError(problem, self._graph, self._source.places[at])

    def peek(self) -> str:
        return self._source.text[self.position : self.position + 1]

    def skip_space(self) -> None:
        while self.peek() and self.peek() in _SPACE:
            self.position += 1

    def takes(self, character: str) -> bool:
        if found := self.peek() == character:
            self.position += 1
        return found

    def token(self, ends: str, *, is_strict: bool = True) -> Token:
        """Read up to one of `ends`, as `av_get_token` does. Unless strict, an open quote runs to the end."""
        self.skip_space()
        text, kept, protected = self._source.text, list[int](), 0
        while self.peek() and self.peek() not in ends:
            start, self.position = self.position, self.position + 1
            if text[start] == "\\" and self.peek():
                kept.append(self.position)
                self.position, protected = self.position + 1, len(kept)
            elif text[start] == "'":
                close = text.find("'", self.position)
                if close < 0 and is_strict:
                    raise self.error("this quote is never closed", start)
                kept += range(self.position, len(text) if close < 0 else close)
                self.position, protected = len(text) if close < 0 else close + 1, len(kept)
            else:
                kept.append(start)
        while len(kept) > protected and text[kept[-1]] in _SPACE:
            kept.pop()
        return Token("".join(text[k] for k in kept), [self._source.places[k] for k in (*kept, self.position)])

    def labels(self) -> list[Token]:
        found = []
        self.skip_space()
        while self.takes("["):
            start = self.position - 1
            found.append(self.token("[]"))
            if not self.takes("]"):
                raise self.error("this label is never closed", start)
            if not found[-1].text:
                raise self.error("this label is empty", start)
            self.skip_space()
        return found


class Graph:
    def __init__(self, text: str) -> None:
        self.text = text
        self.filters: list[Filter] = []
        reader = _Tokenizer(text, Token(text, range(len(text) + 1)))
        if flags := re.match(r"\s*sws_flags=[^;]*;", text):
            reader.position = flags.end()
        after = None
        while True:
            self.filters.append(last := self._filter(reader, after))
            if reader.takes(","):
                after, last.is_last = last, False
            elif reader.takes(";") or not reader.peek():
                after = None
                reader.skip_space()
                if not reader.peek():
                    return
            else:
                raise reader.error("a comma or a semicolon should be here")

    @staticmethod
    def _filter(reader: _Tokenizer, after: Filter | None) -> Filter:
        start, inputs = reader.position, reader.labels()
        name = reader.token("=,;[]")
        if not name.text:
            raise reader.error("a filter's name should be here")
        arguments = reader.token("[],;") if reader.takes("=") else Token("", [reader.position])
        outputs = reader.labels()
        kind, _, id = name.text.partition("@")
        return Filter(name._replace(text=kind), id, arguments, inputs, outputs, start, reader.position, after)

    @property
    def ours(self) -> list[Filter]:
        return [one for one in self.filters if one.name.text == NAME]

    def error(self, problem: object, at: int) -> PlacedError:
        return PlacedError(str(problem), self.text, at)

    def span(self, label: Token) -> tuple[int, int]:
        """Return a label's start and end offsets in the text, brackets included."""
        return self.text.rindex("[", 0, label.at), label.places[-1] + 1

    def written(self, label: Token) -> str:
        return self.text[slice(*self.span(label))]

    def options(self, of: Filter) -> Iterator[tuple[Token, Token | None]]:
        return split_options(self.text, of.arguments)


def split_options(whole: str, arguments: Token) -> Iterator[tuple[Token, Token | None]]:
    """Yield a filter's options as (key, value), or (word, None). This undoes the second level of quoting."""
    reader = _Tokenizer(whole, arguments)
    while reader.peek():
        key = reader.token("=:", is_strict=False)
        value = reader.token(":", is_strict=False) if reader.takes("=") else None
        reader.takes(":")
        if key.text or value:
            yield key, value
