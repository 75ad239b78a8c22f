"""A web server that behaves, and misbehaves, as the origins of HLS and DASH do."""

import datetime
import http.server
import ipaddress
import re
import ssl
import threading
import time
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


def certificate(name, host):
    """A self-signed certificate for one name or address, and its key. Returns the two files."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, host)])
    place = x509.IPAddress(ipaddress.ip_address(host)) if host[0].isdigit() else x509.DNSName(host)
    day = datetime.timedelta(days=1)
    made = (
        x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([place]), critical=False)
        .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
        .sign(key, hashes.SHA256())
    )
    pem, files = serialization.Encoding.PEM, [Path(f"{name}.{kind}").absolute() for kind in ("crt", "key")]
    files[0].write_bytes(made.public_bytes(pem))
    files[1].write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return tuple(map(str, files))


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        name = self.path.partition("?")[0].lstrip("/")
        self.server.asked.append(self.path.lstrip("/"))
        found = self.server.files.get(name)
        if found is None and (self.server.folder / name).is_file():
            found = (self.server.folder / name).read_bytes()
        found = found(self) if callable(found) else found
        if found is None or isinstance(found, int):
            return self.answer(found or 404, b"")
        if isinstance(found, tuple):
            return self.answer(*found)
        data = found.encode() if isinstance(found, str) else found
        wanted = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        if not (wanted and self.server.honours_ranges):
            return self.answer(200, data)
        first, last = int(wanted[1]), min(int(wanted[2] or len(data)), len(data) - 1)
        return self.answer(
            206, data[first : last + 1], {"Content-Range": f"bytes {first}-{last}/{len(data)}"}
        )

    def answer(self, status, data, headers=None):
        self.send_response(status)
        for key, value in ({"Content-Length": len(data)} | (headers or {})).items():
            self.send_header(key, str(value))
        if self.close_connection:
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(data)

    def date_time_string(self, timestamp=None):
        return super().date_time_string(time.time() + self.server.clock_lead)

    def log_message(self, *_):
        pass


class Origin(http.server.ThreadingHTTPServer):
    """Serves `files`, and else the present folder.

    A file is bytes or text, a status, the arguments of `answer`, or a function of the request that gives one.
    """

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.files, self.asked, self.honours_ranges, self.clock_lead = (
            Path.cwd(),
            {},
            [],
            True,
            0,
        )
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*tls)
            self.socket = context.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def handle_error(self, *_):
        pass

    def __exit__(self, *_):
        self.shutdown()
        self.socket.close()


class LivePlaylist:
    """A sliding window of five segments on an origin."""

    def __init__(self, origin, name, seconds=1, suffix=".ts"):
        self._origin, self._name, self._seconds, self._suffix = origin, name, seconds, suffix
        self.url = f"{origin.url}/{name}.m3u8"
        self.restart()

    def restart(self, number=0):
        self._listed, self._number, self._init = [], number, None

    def add(self, data, *tags, init=None):
        """`data` is served as the origin's files are. `init` names a file for EXT-X-MAP from here on."""
        name, self._init = f"{self._name}-{self._number}{self._suffix}", init or self._init
        self._origin.files[name] = data
        self._origin.files.pop(f"{self._name}-{self._number - 20}{self._suffix}", None)
        self._listed, self._number = [*self._listed[-4:], (name, tags, self._init)], self._number + 1
        self.publish()

    def publish(self, *closing):
        lines = ["#EXTM3U", "#EXT-X-VERSION:7", f"#EXT-X-TARGETDURATION:{self._seconds}"]
        lines.append(f"#EXT-X-MEDIA-SEQUENCE:{self._number - len(self._listed)}")
        before = None
        for name, tags, init in self._listed:
            lines += [
                *tags,
                *[f'#EXT-X-MAP:URI="{init}"'] * (init != before),
                f"#EXTINF:{self._seconds},",
                name,
            ]
            before = init
        self._origin.files[f"{self._name}.m3u8"] = "\n".join([*lines, *closing, ""])
