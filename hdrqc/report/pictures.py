"""Maps as pictures for an ordinary screen."""

from dataclasses import replace

import numpy as np
from bokeh.palettes import Inferno256
from PIL import Image, ImageColor, ImageDraw, ImageFont

from hdrqc.color.arrays import Floats32
from hdrqc.engine.moments import Moment
from hdrqc.metrics.display import Display
from hdrqc.metrics.maps import ErrorMap
from hdrqc.metrics.pair import Pair

RAMP: list[str] = list(Inferno256)
"""Its lightness rises all the way, so it reads with any colour vision, and in grey."""
TONES = ["#ffffff", "#7f7f7f", "#000000"]
_LEGEND = 400, 64
"""Its width, and its height, in the units by which it is drawn."""


def pair_of(moment: Moment, display: Display) -> Pair:
    # Copies of the frames, or a moment would keep its light for as long as it is kept itself.
    return Pair(replace(moment.reference), replace(moment.distorted), display, frozenset({"details"}))


def colours_of(kind: ErrorMap) -> list[str]:
    return TONES if kind.has_tones else RAMP


def coloured(damage: Floats32, kind: ErrorMap) -> Image.Image:
    colours = colours_of(kind)
    image = Image.fromarray(np.rint(damage * (len(colours) - 1)).astype(np.uint8))
    image.putpalette([channel for colour in colours for channel in ImageColor.getrgb(colour)])
    return image


def with_legend(damage: Floats32, kind: ErrorMap, caption: str) -> Image.Image:
    """Return the map with a legend below it, so that each pixel keeps its coordinates in the frame."""
    height, width = damage.shape
    unit = max(1, round(width / 960))
    span, foot = (unit * side for side in _LEGEND)
    sheet = Image.new("RGB", (max(width, span), height + foot), "#dfe3e8")
    sheet.paste(coloured(damage, kind), (0, 0))
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(13 * unit)
    left, length, top, thickness = 10 * unit, span - 20 * unit, height + 27 * unit, 12 * unit
    draw.text((left, height + 6 * unit), f"{kind.title}: {caption}", "black", font)
    along, count = np.arange(length, dtype=np.float32) / length, len(kind.labels)
    along = np.floor(along * count) / (count - 1) if kind.has_tones else along
    sheet.paste(coloured(np.tile(along, (thickness, 1)), kind), (left, top))
    draw.rectangle((left - 1, top - 1, left + length, top + thickness), outline="#555555")
    for k, label in enumerate(kind.labels):
        place = (k + 0.5) / count if kind.has_tones else k / (count - 1)
        anchor = {0.0: "la", 1.0: "ra"}.get(place, "ma")
        draw.text((left + place * length, top + thickness + 4 * unit), label, "black", font, anchor)
    return sheet
