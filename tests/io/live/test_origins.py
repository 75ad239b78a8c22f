"""The monitor against a real media server, FFmpeg's live DASH, and senders that misbehave."""

import os
import re
import subprocess
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import pytest

from benchmarks.rig import Sender, free_port, udp, wait_for
from tests.support.clips import FFMPEG, compare, ffmpeg, scene
from tests.support.live import RATE, RtspServer, failing, monitor, scored, send, together, ts
from tests.support.mediamtx import mediamtx
from tests.support.origin import Origin, certificate

pytestmark = pytest.mark.live


def sending(stack, *arguments):
    command = [FFMPEG, "-v", "error", "-nostdin", "-re", "-i", "dist.mp4", "-c", "copy", *map(str, arguments)]
    stack.callback(stack.enter_context(subprocess.Popen(command)).kill)


def test_every_protocol_of_mediamtx_and_live_dash(program, any_ffmpeg):
    frames, own, other = scene(600), certificate("own", "127.0.0.1"), certificate("other", "other.example")
    ref, _ = ts("ref", frames, 8), ts("dist", frames)
    expected = {frame.scores["pq_psnr"] for frame in compare("ref.ts", "dist.ts").frames}
    password, passphrase = "p+ss&w#rd@(1)", "a+b&c=d %zz/#@ok"
    users = [{"user": "any", "permissions": [{"action": "publish"}]}]
    users += [{"user": "u", "pass": password, "permissions": [{"action": "read"}]}]
    settings = {
        "authInternalUsers": users,
        "hlsEncryption": True,
        "hlsServerCert": own[0],
        "hlsServerKey": own[1],
    }
    with ExitStack() as stack:
        server = program("mediamtx", "mediamtx, from conda-forge")
        ports = stack.enter_context(
            mediamtx(server, own, {"live": {"srtReadPassphrase": passphrase}}, **settings)
        )
        at, dash = {name: f"127.0.0.1:{port}" for name, port in ports.items()}, stack.enter_context(Origin())
        login, query = "u:${PASSWORD}@", "?user=u&pass=${PASSWORD}"
        streams = {
            "rtsp": {"url": f"rtsp://{login}{at['rtsp']}/live"},
            "rtsp tcp": {"url": f"rtsp://{login}{at['rtsp']}/live", "rtsp_transport": "tcp"},
            "rtsps": {"url": f"rtsps://{login}{at['rtsps']}/live"},
            "rtmp": {"url": f"rtmp://{at['rtmp']}/live{query}"},
            "rtmps": {"url": f"rtmps://{at['rtmps']}/live{query}"},
            "srt": {
                "url": f"srt://{at['srt']}?streamid=read:live:u:${{PASSWORD}}&passphrase=${{PASSPHRASE}}"
            },
            "hls": {"url": f"https://{login}{at['hls']}/live/index.m3u8"},
            "dash": {"url": f"{dash.url}/a.mpd"},
            "dash by the clock": {"url": f"{dash.url}/b.mpd"},
        }
        secure, reference = ("rtsps", "rtmps", "hls"), udp()
        refused = {f"untrusted {key}": streams[key] | {"ca_file": other[0]} for key in secure}
        streams["unverified"] = refused["untrusted rtmps"] | {"tls_verify": False}
        paired = {key: stream | {"reference": reference} for key, stream in streams.items()}
        environment = os.environ | {"PASSWORD": password, "PASSPHRASE": passphrase}
        running = stack.enter_context(monitor(paired | refused, env=environment, ca_file=own[0]))
        stack.callback(send(reference, ref).stop)
        sending(stack, "-f", "rtsp", "-rtsp_transport", "tcp", f"rtsp://{at['rtsp']}/live")
        sending(stack, "-seg_duration", 1, "-window_size", 5, "a.mpd")
        names = "-init_seg_name", "b.m4s", "-media_seg_name", "b$Number$.m4s"
        sending(stack, "-seg_duration", 1, "-window_size", 5, "-use_timeline", 0, *names, "b.mpd")

        def check(key):
            seen = running.when(key, lambda seen: scored(90)(seen) and seen["aligned"])
            assert {seen["pq_psnr_db last"], seen["pq_psnr_db worst"]} <= expected, key
            assert failing(seen) == set(), key
            assert not running.events("segment_missing", stream=key), key

        together(*(partial(check, key) for key in streams))
        for key in refused:
            causes = [line["message"] for line in running.events("feed_down", stream=key)]
            assert all("ca_file" in cause and "tls_verify" in cause for cause in causes), causes
            assert (bool(causes), running.events("feed_up", stream=key)) == (True, [])
        assert not running.events("rtsp_over_tcp")
        assert not re.search("rd@|rd%40|%zz|%25zz", running.log.read_text())


def sockets_of(pid):
    """The local addresses of a process's UDP sockets, as /proc writes them."""
    inodes = set()
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(OSError):
            inodes.add(str(descriptor.readlink()).removeprefix("socket:[").removesuffix("]"))
    tables = (Path(f"/proc/net/{name}") for name in ("udp", "udp6"))
    rows = [line.split() for table in tables if table.exists() for line in table.read_text().splitlines()[1:]]
    return {row[1] for row in rows if row[9] in inodes}


def test_listeners_bind_only_the_address_given():
    ports = [free_port() for _ in range(3)]
    Path("a.sdp").write_text(
        f"v=0\ns=a\nc=IN IP4 127.0.0.1\nm=video {ports[2]} RTP/AVP 96\na=rtpmap:96 H264/90000\n"
    )
    urls = f"udp://127.0.0.1:{ports[0]}", f"rtp://127.0.0.1:{ports[1]}", "a.sdp"
    with monitor({url: {"url": url} for url in urls}) as running:
        wanted, seen = {f"0100007F:{port:04X}" for port in ports}, set()
        wait_for(lambda: seen.update(sockets_of(running.process.pid)) or wanted <= seen, 10, lambda: seen)
        assert {address.partition(":")[0] for address in seen} == {"0100007F"}


def test_rtsp_behind_nat_a_silent_sender_and_a_slow_feed():
    frames = ts("a", scene(450))
    servers = {"nat": "tcp", "told": "tcp", "kept to udp": "tcp", "silent": None}
    servers = {name: RtspServer("a.ts", accepts_udp=True, sends_over=over) for name, over in servers.items()}
    streams = {name: {"url": server.url} for name, server in servers.items()} | {"slow": {"url": udp()}}
    streams["told"]["rtsp_transport"], streams["kept to udp"]["rtsp_transport"] = "tcp", "udp"
    with ExitStack() as stack:
        for server in servers.values():
            stack.callback(server.listener.close)
        running = stack.enter_context(monitor(streams, timeout=2))

        def falls_back():
            running.when("nat", scored(15))
            assert (len(running.events("rtsp_over_tcp")), running.events("feed_down", stream="nat")) == (
                1,
                [],
            )
            running.when("told", scored(15))
            assert servers["told"].transports == ["tcp"]

        def is_silent(name):
            down = wait_for(lambda: running.events("feed_down", stream=name))
            assert "silent" in down[0]["message"]
            assert not running.events("feed_up", stream=name)

        def is_slow():
            Sender(streams["slow"]["url"], frames[:90], RATE / 2).join()
            seen = running.scrape()["slow"]
            assert (failing(seen), seen["check_value feed_slow"]) == ({"feed_slow"}, pytest.approx(50, abs=8))
            stack.callback(send(streams["slow"]["url"], frames[90:]).stop)
            running.when("slow", lambda seen: not failing(seen), 6)

        together(falls_back, is_slow, partial(is_silent, "silent"), partial(is_silent, "kept to udp"))
        assert set(servers["kept to udp"].transports) == {"udp"}


def test_programmes_are_chosen_by_pid_or_number_and_the_default_is_stable():
    ts("one", scene(300), 20), ts("two", scene(300, seed=5), 20)
    pids = "-streamid", "0:0x300", "-streamid", "1:0x200"
    programmes = "-program", "program_num=7:st=0", "-program", "program_num=9:st=1"
    ffmpeg("-i", "one.ts", "-i", "two.ts", "-map", 0, "-map", 1, "-c", "copy", *pids, *programmes, "both.ts")
    data, size = Path("both.ts").read_bytes(), Path("both.ts").stat().st_size // 188 // 300 * 188
    streams = {name: {"url": udp(), "stream": name} for name in ("i:0x300", "p:9")}
    streams |= {f"default {k}": {"url": udp()} for k in range(3)}
    with monitor(streams) as running, ExitStack() as stack:
        for k, stream in enumerate(streams.values()):  # Each joins at another place among the tables.
            pieces = (data[at : at + size] for at in range(188 * k, len(data), size))
            stack.callback(send(stream["url"], pieces).stop)
        for name in streams:
            running.when(name, scored(15))
            (chosen,) = running.events("stream_chosen", stream=name)
            assert ("programme 7, PID 768" if name == "i:0x300" else "programme 9, PID 512") in chosen[
                "message"
            ]
