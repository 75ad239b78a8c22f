"""A real origin of RTSP, RTMP, SRT and HLS, on loopback alone."""

import subprocess
from contextlib import contextmanager
from pathlib import Path

import yaml

from benchmarks.rig import free_port, wait_for


@contextmanager
def mediamtx(program, tls, paths, **settings):
    """Yields its ports by protocol. By default it would listen everywhere, and offer WebRTC and multicast."""
    ports = {name: free_port() for name in ("rtsp", "rtsps", "rtp", "srtp", "rtmp", "rtmps", "hls", "srt")}
    ports |= {"rtcp": ports["rtp"] + 1, "srtcp": ports["srtp"] + 1}
    config = {f"{name}Address": f"127.0.0.1:{port}" for name, port in ports.items()}
    config |= dict.fromkeys(("webrtc", "api", "metrics", "pprof", "playback"), False)
    config |= {"rtspTransports": ["udp", "tcp"], "hlsAlwaysRemux": True, "paths": paths}
    for protocol in ("rtsp", "rtmp"):
        config |= {
            f"{protocol}Encryption": "optional",
            f"{protocol}ServerCert": tls[0],
            f"{protocol}ServerKey": tls[1],
        }
    Path("mediamtx.yml").write_text(yaml.safe_dump(config | settings))
    log = Path("mediamtx.log")
    with (
        log.open("w") as output,
        subprocess.Popen([program, "mediamtx.yml"], stdout=output, stderr=output) as server,
    ):
        try:
            wait_for(lambda: "[SRT] listener opened" in log.read_text(), 20, log.read_text)
            assert all(
                "127.0.0.1:" in line for line in log.read_text().splitlines() if "listener opened" in line
            )
            yield ports
        finally:
            server.kill()
