"""Seeded titles, each with an edited encode whose true pairing is known."""

import os
import random
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from benchmarks.common import FFMPEG

WIDTH, HEIGHT = 320, 180
LUMA = WIDTH * HEIGHT
Codes = NDArray[np.uint16]
"""One 10-bit 4:2:0 picture, its planes end to end."""
Shot = list[Codes]
_SHORTEST_SHOT = 24


def _grey(luma: object) -> Codes:
    plane = np.broadcast_to(np.round(np.asarray(luma, float)), (HEIGHT, WIDTH))
    return np.append(plane, np.full(LUMA // 2, 512)).astype(np.uint16)


def _slate() -> Codes:
    card = Image.new("L", (WIDTH, HEIGHT), 20)
    ImageDraw.Draw(card).text((70, 50), "TITLE  Episode 4\nHDR10  Stereo\nDuration 00:00:10", 220)
    return _grey(64 + 2.0 * np.asarray(card))


BLACK, SLATE = _grey(64), _slate()
BARS = _grey(np.repeat([573, 540, 490, 460, 330, 280, 190, 64], WIDTH // 8))


def shot_of(clip: Path) -> Shot:
    """Return a clip's frames at the titles' size. A clip of few frames gives a pan over its first."""

    def frames(filters: str) -> Shot:
        reading = [FFMPEG, "-v", "error", "-i", f"file:{clip}", "-map", "0:v:0", "-fps_mode", "passthrough"]
        writing = ["-vf", f"{filters}scale={WIDTH}:{HEIGHT}", "-pix_fmt", "yuv420p10le", "-f", "rawvideo"]
        raw = subprocess.check_output([*reading, *writing, "-"], stdin=subprocess.DEVNULL)
        return list(np.frombuffer(raw, np.uint16).reshape(-1, LUMA * 3 // 2))

    pan = "trim=end_frame=1,scale=1440:810,format=yuv444p10le,loop=119:1,crop=960:540:3*n:n,"
    return whole if len(whole := frames("")) >= _SHORTEST_SHOT else frames(pan)


def gradient(dice: random.Random, count: int) -> Shot:
    """Return a smooth ramp that turns slowly, on which an encoder lags by many frames."""
    y, x = np.mgrid[-1 : 1 : HEIGHT * 1j, -1.8 : 1.8 : WIDTH * 1j]
    start, speed = dice.uniform(0, 6.3), dice.choice([0.001, 0.003, 0.01])
    level, span = dice.uniform(250, 550), dice.uniform(30, 170)
    angles = start + speed * np.arange(count)
    return [_grey(level + span * np.clip((x * np.cos(a) + y * np.sin(a)) / 1.5, -1, 1)) for a in angles]


class Shown(NamedTuple):
    """A frame of the encode, before it is coded."""

    picture: Codes
    source: int | None
    """The reference frame to score it against."""
    slot: int
    """Its time, in frame periods."""
    is_coded_source: bool = True
    """False for a frozen or damaged frame, whose difference from its source is no coding error."""
    is_woven: bool = False
    """Its fields are from two frames, either of which would be right."""


@dataclass
class Title:
    dice: random.Random
    crf: int
    rate: Fraction
    encode_rate: Fraction
    reference: Shot = field(default_factory=list)
    shots: list[range] = field(default_factory=list)
    """The reference's frames that are programme."""
    spare: Shot = field(default_factory=list)
    """Footage that the reference lacks."""
    encode: list[Shown] = field(default_factory=list)
    edits: list[str] = field(default_factory=list)
    true_findings: set[str] = field(default_factory=set)
    """The timing findings that would be true of this encode."""
    needed_findings: set[str] = field(default_factory=set)

    def is_programme(self, source: int | None) -> bool:
        return any(source in shot for shot in self.shots if source is not None)

    def place(self, source: int) -> int:
        return next(k for k, one in enumerate(self.encode) if (one.source or 0) >= source)

    def splice(self, start: int, stop: int, new: Sequence[tuple[Codes, int | None]] = ()) -> None:
        """Replace these frames of the encode, and close up the timestamps after them."""
        before, after = self.encode[:start], self.encode[stop:]
        slot = before[-1].slot + 1 if before else 0
        before += [Shown(picture, source, slot + k) for k, (picture, source) in enumerate(new)]
        move = slot + len(new) - after[0].slot if after else 0
        self.encode = before + [one._replace(slot=one.slot + move) for one in after]

    def inside(self, shot: range, margin: int) -> int:
        return self.place(self.dice.randrange(shot.start + 4, shot.stop - margin))


def _leader(dice: random.Random, rate: Fraction) -> Shot:
    """One in ten has a part that is longer than the 30 s within which programme is searched."""
    seconds = [dice.choice([0, dice.uniform(0.5, 3)]) for _ in range(3)]
    seconds[dice.randrange(3)] += dice.uniform(31, 50) * (dice.random() < 0.1)
    parts = zip((BARS, SLATE, BLACK), seconds, strict=True)
    return [picture for picture, length in parts for _ in range(round(length * rate))]


def _another_leader(title: Title) -> None:
    title.splice(0, title.shots[0].start, [(one, None) for one in _leader(title.dice, title.rate)])
    title.true_findings |= {"offset", "frames_unmatched"}


def _late_start(title: Title) -> None:
    first = title.shots[0]
    lost = title.dice.randrange(1, len(first) - 8)
    title.splice(0, first.start + lost)
    title.true_findings |= {"offset", "frames_unmatched"} | _missing(title, lost)


def _missing(title: Title, frames: int) -> set[str]:
    return {"content_missing"} if frames > title.rate else set()


def _unseen(title: Title) -> int:
    seen = {one.source for one in title.encode}
    return sum(k not in seen for shot in title.shots for k in shot)


def _another_break(title: Title) -> None:
    start, stop = title.shots[0].stop, title.shots[1].start
    seconds = title.dice.choice([0, title.dice.uniform(0.2, 4), title.dice.uniform(0.2, 40)])
    count = round(seconds * title.rate)
    title.splice(title.place(start), title.place(stop), [(BLACK, None)] * count)
    title.true_findings |= {"frames_unmatched"} if count != stop - start else set()
    title.true_findings |= {"content_inserted"} if count - (stop - start) > title.rate else set()


def _removed_shot(title: Title) -> None:
    shot = title.shots[1]
    title.splice(title.place(shot.start), title.place(shot.stop))
    title.true_findings |= {"frames_dropped"} | _missing(title, len(shot))
    title.needed_findings |= _missing(title, len(shot) - 2)


def _inserted_shot(title: Title) -> None:
    at = (
        title.place(title.shots[-1].start) if title.dice.random() < 0.5 else title.inside(title.shots[-1], 12)
    )
    title.splice(at, at, [(one, None) for one in title.spare])
    title.true_findings |= {"frames_unmatched"} | (
        {"content_inserted"} if _missing(title, len(title.spare)) else set()
    )
    title.needed_findings |= {"content_inserted"} if _missing(title, len(title.spare) - 2) else set()


def _scattered_drops(title: Title) -> None:
    candidates = [k for k, one in enumerate(title.encode[:-2]) if k > 2 and title.is_programme(one.source)]
    count, keeps_times = title.dice.choice([1, 3, 10, len(candidates) // 6]), title.dice.random() < 0.3
    for k in sorted(title.dice.sample(candidates, count), reverse=True):
        if keeps_times:
            del title.encode[k]
        else:
            title.splice(k, k + 1)
    title.true_findings |= {"frames_dropped"} | _missing(title, count)


def _stall(title: Title) -> None:
    """The picture stands still, and then goes on from where it was."""
    at = title.inside(title.shots[-1], 12)
    held = title.encode[at - 1]
    title.splice(at, at, [(held.picture, held.source)] * title.dice.choice([1, 2, 5, 20, 80]))
    title.true_findings |= {"frames_repeated"}


def _replace(title: Title, count: int, spoil: Callable[[Codes, Codes], Codes]) -> None:
    at = title.inside(title.shots[1], count + 3)
    before = title.encode[at - 1].picture
    for k, one in enumerate(title.encode[at : at + count], at):
        title.encode[k] = one._replace(picture=spoil(one.picture, before), is_coded_source=False)


def _freeze(title: Title) -> None:
    """The picture stands still, and then goes on at the right time."""
    _replace(title, title.dice.choice([1, 4, 14]), lambda _, before: before)
    title.true_findings |= {"frames_repeated"}


def _damage(title: Title) -> None:
    def torn(picture: Codes, _: Codes) -> Codes:
        return np.append(picture[: LUMA // 2], BLACK[LUMA // 2 :])

    def garbage(picture: Codes, _: Codes) -> Codes:
        blocks = np.random.default_rng(title.dice.getrandbits(32)).integers(
            64, 940, (HEIGHT // 10, WIDTH // 10)
        )
        return _grey(blocks.repeat(10, 0).repeat(10, 1))

    _replace(title, title.dice.choice([1, 4, 14]), title.dice.choice([torn, garbage, lambda *_: BLACK]))
    title.true_findings |= {"picture_damaged"}


def _resample(title: Title, ratio: Fraction) -> None:
    by_slot, phase = {one.slot: one for one in title.encode}, Fraction(title.dice.randrange(10), 10)
    slots = (int((n + phase) / ratio) for n in range(int((title.encode[-1].slot + 1) * ratio - phase)))
    title.encode = [by_slot[slot]._replace(slot=n) for n, slot in enumerate(slots) if slot in by_slot]
    title.encode_rate *= ratio
    title.true_findings |= (
        {"offset", "frames_unmatched"} if ratio < 1 else set()
    )  # An end frame may be left out.


def _rate_change(title: Title) -> None:
    _resample(title, title.dice.choice([Fraction(1, 2), Fraction(2), Fraction(6, 5), Fraction(5, 6)]))


def _pulldown(title: Title) -> None:
    """Frames are held for three fields and two in turn. Some are then woven into interlaced frames."""
    _resample(title, Fraction(5, 2))
    if title.dice.random() < 0.5:
        return
    is_top = np.r_[np.arange(LUMA) // WIDTH, np.arange(LUMA // 2) // (WIDTH // 2)] % 2 == 0
    title.encode = [
        top._replace(picture=np.where(is_top, top.picture, bottom.picture), slot=n)
        if top.source == bottom.source
        else Shown(np.where(is_top, top.picture, bottom.picture), None, n, is_woven=True)
        for n, (top, bottom) in enumerate(zip(title.encode[::2], title.encode[1::2], strict=False))
    ]
    title.encode_rate /= 2


def _speed_change(title: Title) -> None:
    """The same frames at another rate, as when film is shown at 25 Hz."""
    title.encode_rate *= title.dice.choice([Fraction(25, 24), Fraction(24, 25), Fraction(1001, 1000)])


def _other_end(title: Title) -> None:
    """Either input ends a few frames early, which must not be taken for a drop or a stall."""
    count = title.dice.choice([1, 1, 2, 5, 12])
    if title.dice.random() < 0.5:
        del title.encode[-count:]
    else:
        del title.reference[-count:]
        title.shots[-1] = title.shots[-1][:-count]
        title.encode = [
            one._replace(source=None) if (one.source or 0) >= len(title.reference) else one
            for one in title.encode
        ]
    title.true_findings |= {"frames_unmatched"}


_AT_THE_HEAD = [_another_leader, _late_start]
_WITHIN = [_another_break, _removed_shot, _inserted_shot, _scattered_drops, _stall, _freeze, _damage]
_OF_THE_RATE = [_rate_change, _pulldown, _speed_change]


def make_title(seed: int, footage: Sequence[Shot]) -> Title:
    """Return a title of three shots, with up to four edits. One shot in four is a gradient."""
    dice = random.Random(seed)
    rate = dice.choice([Fraction(24), Fraction(25), Fraction(30000, 1001), Fraction(50)])
    title = Title(dice, dice.randint(14, 45), rate, rate)
    unused = dice.sample(list(footage), len(footage))

    def shot() -> Shot:
        count = dice.randrange(30, 90)
        if not unused or dice.random() < 0.25:
            return gradient(dice, count)
        whole = unused.pop()
        return whole[dice.randrange(max(len(whole) - count, 1)) :][:count]

    title.reference = _leader(dice, rate) if dice.random() < 0.5 else []
    for number in range(3):
        start, frames = len(title.reference), shot()
        title.shots.append(range(start, start + len(frames)))
        title.reference += frames + [BLACK] * dice.choice([0, 0, 12, 40]) * (number == 0)
    title.spare = shot()
    title.encode = [Shown(picture, k, k) for k, picture in enumerate(title.reference)]
    chances = (_WITHIN, 0.75), (_AT_THE_HEAD, 0.4), (_OF_THE_RATE, 0.25)
    for edit in [dice.choice(edits) for edits, chance in chances if dice.random() < chance]:
        edit(title)
        if edit not in _OF_THE_RATE:
            title.true_findings |= _missing(title, _unseen(title))  # Several small losses add up.
        title.edits.append(edit.__name__.strip("_").replace("_", " "))
    if dice.random() < 0.15:
        _other_end(title)
        title.edits.append("other end")
    if "damage" in title.edits and not all(one.is_coded_source for one in title.encode):
        title.needed_findings.add("picture_damaged")  # Unless a lower rate has left those frames out.
    return title


ENCODERS = {
    "libx264": {"preset": "veryfast"},
    "libx265": {"preset": "veryfast", "x265-params": "pools=none:frame-threads=1:log-level=none"},
    "libsvtav1": {"preset": "10", "svtav1-params": "lp=1"},
}
"""Each with its options. All run on one thread."""


def write(
    path: Path,
    pictures: Sequence[Codes],
    slots: Sequence[int],
    rate: Fraction,
    crf: int | None,
    encoder: str = "libx264",
) -> Path:
    """Encode as PQ. If there is no CRF, x264 does so losslessly."""
    quality = {"crf": str(crf), **ENCODERS[encoder]} if crf else {"qp": "0", "preset": "ultrafast"}
    os.environ.setdefault("SVT_LOG", "1")  # Only errors.
    with av.open(str(path), "w") as container:
        stream = container.add_stream(encoder, rate, quality)
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height, stream.pix_fmt = WIDTH, HEIGHT, "yuv420p10le"
        codec = stream.codec_context
        codec.color_trc, codec.color_primaries, codec.colorspace, codec.color_range = 16, 9, 9, 1
        codec.thread_count = 1  # So that an encode is the same on every machine.
        for picture, slot in zip(pictures, slots, strict=True):
            frame = av.VideoFrame(WIDTH, HEIGHT, "yuv420p10le")
            for plane, codes in zip(frame.planes, np.split(picture, [LUMA, LUMA * 5 // 4]), strict=True):
                rows = np.frombuffer(memoryview(plane), np.uint16).reshape(plane.height, -1)
                rows[:, : plane.width] = codes.reshape(plane.height, -1)
            frame.pts = slot
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def write_title(title: Title, stem: Path, encoder: str = "libx264") -> tuple[Path, Path]:
    """Write the reference and the encode, and return their paths."""
    ref = write(Path(f"{stem}-reference.mkv"), title.reference, range(len(title.reference)), title.rate, None)
    pictures, slots = [one.picture for one in title.encode], [one.slot for one in title.encode]
    return ref, write(Path(f"{stem}-encode.mp4"), pictures, slots, title.encode_rate, title.crf, encoder)
