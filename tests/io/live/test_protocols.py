"""Every way of receiving a feed, each against one reference."""

import functools
import http.server
import os
import shlex
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest

from benchmarks.rig import free_port, get, udp, wait_for
from tests.support.clips import compare, scene
from tests.support.live import RtspServer, failing, is_running, monitor, scored, send, together, ts

pytestmark = pytest.mark.live
SECRET = "s3cret-t0ken-value"


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


class Files(http.server.ThreadingHTTPServer):
    def handle_error(self, *_):
        pass


def sdp_file(name, port):
    lines = [
        "v=0",
        "s=test",
        "c=IN IP4 127.0.0.1",
        f"m=video {port} RTP/AVP 96",
        "a=rtpmap:96 H264/90000",
        "",
    ]
    Path(name).write_text("\n".join(lines))
    return name


def test_protocols_and_their_secrets(program):
    frames = scene(450)
    ref, _ = ts("ref", frames, 8), ts("dist", frames)
    expected = {frame.scores["pq_psnr"] for frame in compare("ref.ts", "dist.ts").frames}
    port = {key: free_port() for key in ("rtp", "sdp", "tcp", "rtmp", "srt", "mute", "silent", "taken")}
    Path("login.html").write_text("<html><body>Please sign in.</body></html>")
    with ExitStack() as stack:
        files = stack.enter_context(Files(("127.0.0.1", 0), functools.partial(Quiet, directory=Path.cwd())))
        threading.Thread(target=files.serve_forever, daemon=True).start()
        stack.callback(files.shutdown)
        mute = stack.enter_context(socket.create_server(("127.0.0.1", port["mute"])))
        stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port["taken"]))
        site = f"http://user:{SECRET}@127.0.0.1:{files.server_port}"
        urls = {
            "file": "dist.ts",
            "http": f"{site}/dist.ts?token={SECRET}",
            "hls": f"{site}/live.m3u8?token=${{TOKEN}}",
            "rtp": f"rtp://127.0.0.1:{port['rtp']}",
            "sdp": sdp_file("feed.sdp", port["sdp"]),
            "tcp": f"tcp://127.0.0.1:{port['tcp']}",
            "rtmp": f"rtmp://127.0.0.1:{port['rtmp']}/live/{SECRET}",
            "rtsp": RtspServer("dist.ts").url.replace("//", f"//user:{SECRET}@"),
            "srt": f"srt://127.0.0.1:{port['srt']}?passphrase=${{TOKEN}}",
        }
        broken = {
            "missing": (f"{site}/{SECRET}.m3u8", "404"),
            "not video": (f"{site}/login.html?{SECRET}", "not a video"),
            "mute": (f"tcp://127.0.0.1:{mute.getsockname()[1]}", "no data arrived"),
            "silent sdp": (sdp_file("silent.sdp", port["silent"]), "no video arrived"),
            "taken udp": (f"udp://127.0.0.1:{port['taken']}", "in use"),
            "taken sdp": (sdp_file("taken.sdp", port["taken"]), "in use"),
        }
        outputs = {
            "hls": ["-hls_time", "1", "live.m3u8"],
            "rtp": ["-f", "rtp_mpegts", urls["rtp"]],
            "sdp": ["-bsf:v", "h264_mp4toannexb", "-f", "rtp", f"rtp://127.0.0.1:{port['sdp']}"],
            "tcp": ["-f", "mpegts", f"{urls['tcp']}?listen=1"],
            "rtmp": ["-f", "flv", "-listen", "1", urls["rtmp"]],
            "srt": ["-f", "mpegts", f"srt://127.0.0.1:{port['srt']}?mode=listener&passphrase={SECRET}"],
        }
        reference = udp()
        every_url = urls | {key: url for key, (url, _) in broken.items()}
        streams = {key: {"url": url, "reference": reference} for key, url in every_url.items()}
        environment = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
        running = stack.enter_context(monitor(streams, env=environment | {"TOKEN": SECRET}))
        stack.callback(send(reference, ref).stop)
        for output in outputs.values():
            command = [program("ffmpeg", "ffmpeg"), *shlex.split("-v error -nostdin -re -i dist.ts -c copy")]
            sender = stack.enter_context(subprocess.Popen(command + output, stdout=subprocess.DEVNULL))
            stack.callback(sender.kill)

        def check(key):
            seen = running.when(key, lambda seen: scored(45)(seen) and seen["aligned"])
            assert {seen["pq_psnr_db last"], seen["pq_psnr_db worst"]} <= expected, key
            assert (seen["frames_total skipped"], failing(seen)) == (0, set()), key
            assert seen["frames_total scored"] < 400, f"{key} was not played in real time"

        together(*(functools.partial(check, key) for key in urls))
        for key, (_, cause) in broken.items():
            down = wait_for(lambda key=key: running.events("feed_down", stream=key, input="stream"))
            assert cause in down[0]["message"], key
            assert running.when(key, lambda seen: seen["reconnects_total"])["stream_up"] == 0
            assert not running.events("feed_up", stream=key, input="stream"), key
        assert SECRET not in get(running.url) + running.log.read_text()

        children = running.children()
        assert len(children) == 2  # The SRT relay, and the HTTP server.
        running.process.terminate()
        assert running.process.wait(10) == 0
        wait_for(lambda: not any(map(is_running, children)), 5)


MULTICAST = """
import subprocess
from benchmarks.rig import frames_of
from tests.support.live import send, monitor, scored

for command in ("link set lo up multicast on", "route add 239.0.0.0/8 dev lo src 127.0.0.1"):
    subprocess.run(["ip", *command.split()], check=True)
# One port for both groups, as is usual: each socket must get only its own.
ref, dist = "udp://239.1.1.1:5000", "udp://239.1.1.2:5000"
with monitor({"a": {"url": dist, "reference": ref}}) as running:
    send(ref, frames_of("ref.ts")), send(dist, frames_of("dist.ts"))
    seen = running.when("a", lambda seen: scored(30)(seen) and seen["aligned"])
print(seen["pq_psnr_db last"], seen["corrupt_packets_total"])
"""


@pytest.mark.skipif(
    not os.environ.get("HDRQC_TEST_MULTICAST"),
    reason="it is suspected of halting some virtual machines; HDRQC_TEST_MULTICAST=1 runs it",
)
def test_multicast_in_a_network_of_its_own(program):
    program("ip", "iproute2")
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rn", "true"], check=False).returncode:
        pytest.skip("`unshare -rn` may not make a network namespace here")
    frames = scene(120)
    ts("ref", frames, 8), ts("dist", frames)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    command = ["unshare", "-rn", sys.executable, "-c", MULTICAST]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    last, corrupt = map(float, done.stdout.split())
    assert last in {frame.scores["pq_psnr"] for frame in compare("ref.ts", "dist.ts").frames}
    assert corrupt == 0
