"""Why a file that PyAV cannot open holds no video that hdrqc can read, and what to do instead."""

import re

SEGMENT_ADVICE = "give the playlist or manifest, or join the two, as in cat init.mp4 segment.m4s > whole.mp4"
_PIPE_IN = "-strict -1 -f yuv4mpegpipe - | hdrqc ... -"
HEAD_BYTES = 4096
"""A manifest is known by this much of its start."""
_MANIFEST = re.compile(rb"<(\w+:)?MPD[\s>]")
_PLAYLIST = re.compile(rb"^(\xef\xbb\xbf)?\s*#EXTM3U")
_JPEG_XL = re.compile(rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n")
_SCRIPTS = {
    ".vpy": "it is a VapourSynth script, which hdrqc does not run; "
    "pipe its video in: vspipe -c y4m SCRIPT - | hdrqc ... -",
    ".avs": "it is an AviSynth script, which hdrqc does not run; "
    f"pipe its video in: ffmpeg -i SCRIPT {_PIPE_IN}",
}
_CAUSES = {
    _MANIFEST: "it is a DASH manifest, whose segments cannot be found from a pipe; give its path or URL",
    _PLAYLIST: "it is an HLS playlist, whose segments cannot be found from a pipe; give its path or URL",
    re.compile(rb"^....(styp|moof|sidx|emsg|prft)", re.S): "it is a media segment, which cannot be decoded "
    f"without its initialisation segment; {SEGMENT_ADVICE}",
    re.compile(rb"<(\w+:)?CompositionPlaylist[\s>]"): "it is the playlist of an IMF or DCP package; "
    f"give the picture's MXF file, or for IMF pipe it in: ffmpeg -f imf -i PLAYLIST {_PIPE_IN}",
    re.compile(
        rb"<SmoothStreamingMedia[\s>]"
    ): "it is a Smooth Streaming manifest, which FFmpeg does not read; give the .ismv file",
}


def _suffix(name: str) -> str:
    return name[name.rfind(".") :].lower()


def manifest_format(head: bytes) -> str | None:
    """Return hls or dash if these first bytes are those of a playlist or a manifest."""
    if head[:HEAD_BYTES].lstrip(b"\xef\xbb\xbf \t\r\n")[:1] == b"<":
        return "dash" if _MANIFEST.search(head[:HEAD_BYTES]) else None
    return "hls" if _PLAYLIST.match(head) else None


def is_manifest(name: str, head: bytes) -> bool:
    return _suffix(name.partition("?")[0]) in (".mpd", ".m3u8", ".m3u") or bool(manifest_format(head))


def is_known_unreadable(name: str, head: bytes) -> bool:
    """Whether it is of a kind that PyAV cannot read, and so is not headerless video."""
    is_jpeg_xl = _suffix(name) == ".jxl" and bool(_JPEG_XL.match(head))
    return is_jpeg_xl or is_manifest(name, head) or _known_cause(name, head) is not None


def _known_cause(name: str, head: bytes) -> str | None:
    if _suffix(name) == ".m4s" and not head:  # Of a URL, only the name is known.
        head = b"\0\0\0\0moof"
    return _SCRIPTS.get(_suffix(name)) or next(
        (cause for sign, cause in _CAUSES.items() if sign.search(head)), None
    )


def why_unreadable(name: str, head: bytes) -> str:
    return _known_cause(name, head) or "it is not a video that FFmpeg knows, or its header is damaged"
