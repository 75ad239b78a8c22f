"""A real Prometheus, with the shipped files and only their times shortened."""

import json
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode

import yaml

from benchmarks.rig import free_port, get

CONFIGS = Path(__file__).parents[2] / "configs"


class Prometheus(NamedTuple):
    url: str

    def api(self, route, **query):
        """Nothing, until it has started."""
        try:
            return json.loads(get(f"{self.url}/api/v1/{route}?{urlencode(query)}"))["data"]
        except OSError:
            return {}

    def ask(self, query):
        return self.api("query", query=query).get("result", [])


@contextmanager
def prometheus(program, monitor):
    config = yaml.safe_load((CONFIGS / "prometheus.yml").read_text()) | {
        "global": {"evaluation_interval": "500ms"}
    }
    targets, address = [{"targets": [monitor.url.split("/")[2]]}], f"127.0.0.1:{free_port()}"
    config["scrape_configs"][0] |= {"scrape_interval": "500ms", "static_configs": targets}
    Path("prometheus.yml").write_text(yaml.safe_dump(config))
    Path("alerts.yml").write_text(re.sub(r"for: \d+\w", "for: 1s", (CONFIGS / "alerts.yml").read_text()))
    flags = "--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"
    command = [program("prometheus", "prometheus"), *flags, f"--web.console.templates={CONFIGS / 'consoles'}"]
    with subprocess.Popen(command) as process:
        try:
            yield Prometheus(f"http://{address}")
        finally:
            process.kill()
