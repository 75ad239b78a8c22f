"""Which TLS servers are trusted, for FFmpeg's connections and our own alike."""

import os
import socket
from typing import NamedTuple
from urllib.parse import urlsplit

from hdrqc.video.options import InputOptions

DEFAULT_PORTS = {"https": 443, "rtmps": 443, "rtsps": 322}
_HANDSHAKE_SECONDS = 3.0


class Trust(NamedTuple):
    verifies: bool = True
    ca_file: str | None = None

    @classmethod
    def of(cls, options: InputOptions) -> "Trust":
        return cls(options.tls_verify is not False, options.ca_file and os.fspath(options.ca_file))

    @property
    def authorities(self) -> str:
        """The file of trusted certificates: the user's, the system's, or else certifi's."""
        import ssl

        import certifi

        return self.ca_file or ssl.get_default_verify_paths().cafile or certifi.where()

    @property
    def ffmpeg_options(self) -> dict[str, str]:
        return {"tls_verify": "1", "ca_file": self.authorities} if self.verifies else {"tls_verify": "0"}

    def refusal(self, url: str) -> str | None:
        """Return why a server's certificate is refused, if it is. FFmpeg says only "input/output error"."""
        import ssl

        try:
            parts = urlsplit(url)
            if not (self.verifies and parts.scheme in DEFAULT_PORTS and parts.hostname):
                return None
            context = ssl.create_default_context(cafile=self.authorities)
            address = parts.hostname, parts.port or DEFAULT_PORTS[parts.scheme]
            with socket.create_connection(address, _HANDSHAKE_SECONDS) as plain:
                context.wrap_socket(plain, server_hostname=parts.hostname).close()
        except ssl.SSLCertVerificationError as error:
            return certificate_refusal(error.verify_message)
        except (OSError, ValueError):
            pass
        return None


def certificate_refusal(reason: str) -> str:
    return (
        f"its server's certificate is not trusted ({reason.rstrip('.')}); name its authority with ca_file "
        "(--ca-file), or accept any with tls_verify: false (--no-tls-verify)"
    )
