"""Runs a GStreamer pipeline in the system's Python, and prints hdrqc's messages as JSON lines.

With a number after the pipeline, it seeks to that second once some frames have been scored.
"""

import json
import sys

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst  # noqa: E402

Gst.init(None)
pipeline = Gst.parse_launch(sys.argv[1])
seeks = [float(word) for word in sys.argv[2:]]
pipeline.set_state(Gst.State.PLAYING)
kinds = Gst.MessageType.ELEMENT | Gst.MessageType.EOS | Gst.MessageType.ERROR | Gst.MessageType.WARNING
while (message := pipeline.get_bus().timed_pop_filtered(60 * Gst.SECOND, kinds)).type != Gst.MessageType.EOS:
    if message.type == Gst.MessageType.ERROR:
        print(json.dumps({"name": "error", "text": message.parse_error()[0].message}))
        break
    if message.type == Gst.MessageType.WARNING:
        print(json.dumps({"name": "warning", "text": message.parse_warning()[1]}))
    elif (fields := message.get_structure()).get_name().startswith("hdrqc"):
        names = [fields.nth_field_name(k) for k in range(fields.n_fields())]
        print(json.dumps({"name": fields.get_name(), **{name: fields.get_value(name) for name in names}}))
        if seeks:
            flags = Gst.SeekFlags.FLUSH | Gst.SeekFlags.ACCURATE
            assert pipeline.seek_simple(Gst.Format.TIME, flags, round(seeks.pop() * Gst.SECOND))
pipeline.set_state(Gst.State.NULL)
