"""The deployment files agree with each other and with hdrqc, and kernels load from a read-only image."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from hdrqc.findings import DEFAULT_SEVERITY
from tests.support.clips import cli

ROOT = Path(__file__).parents[1]
CONFIGS, DOCKER = ROOT / "configs", ROOT / "docker"


def load(path):
    return yaml.safe_load(path.read_text())


RULES = [rule for group in load(CONFIGS / "alerts.yml")["groups"] for rule in group["rules"]]
DASHBOARD = json.loads((CONFIGS / "grafana" / "dashboard.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
SERVICES = load(DOCKER / "compose.yaml")["services"]
DOCKERFILE = (DOCKER / "Dockerfile").read_text()
OBJECTS = {each["kind"]: each for each in yaml.safe_load_all((DOCKER / "kubernetes.yaml").read_text())}


@pytest.fixture
def promtool(program):
    def run(*arguments):
        done = subprocess.run(
            [program("promtool", "prometheus"), *arguments], capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def mounts(service):
    """What a Compose service sees of this project, by its path in the container."""
    pairs = (volume.split(":")[:2] for volume in SERVICES[service]["volumes"])
    return {target: DOCKER / source for source, target in pairs if source.startswith(".")}


def test_prometheus_loads_the_alerts(promtool):
    assert f"{len(RULES)} rules found" in promtool("check", "config", CONFIGS / "prometheus.yml")


@pytest.mark.long
def test_alerts_fire_and_stay_quiet(promtool):
    promtool("test", "rules", CONFIGS / "alerts.test.yml")


def test_every_alert_has_a_case_and_is_described():
    cases, page = (CONFIGS / "alerts.test.yml").read_text(), (ROOT / "docs" / "deployment.md").read_text()
    assert set(re.findall(r'alertname="(\w+)"', cases)) == {rule["alert"] for rule in RULES}
    assert re.findall(r"^\| `(Hdrqc\w+)` \| (\w+) \| (\w+) \|", page, re.M) == [
        (rule["alert"], rule["labels"]["severity"], rule["for"]) for rule in RULES
    ]


def test_alerts_name_real_checks():
    choices = re.findall(r'check=~?"(.*?)"', " ".join(rule["expr"] for rule in RULES))
    assert choices
    assert set("|".join(choices).split("|")) - set(DEFAULT_SEVERITY) == set()


def test_dashboard_queries_parse_and_follow_the_variables(promtool):
    assert [variable["name"] for variable in DASHBOARD["templating"]["list"]] == ["datasource", "stream"]
    assert {panel["datasource"]["uid"] for panel in DASHBOARD["panels"]} == {"${datasource}"}
    assert [query for query in QUERIES if 'stream=~"$stream"' not in query] == []
    plain = [query.replace("$stream", ".*").replace("$__rate_interval", "1m") for query in QUERIES]
    assert "$" not in "".join(plain)
    rules = [{"record": f"query_{index}", "expr": query} for index, query in enumerate(plain)]
    Path("rules.yml").write_text(yaml.safe_dump({"groups": [{"name": "dashboard", "rules": rules}]}))
    promtool("check", "rules", "rules.yml")


def checker(name, *arguments):
    command = [Path(sys.executable).with_name(name), *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_hadolint_passes_the_dockerfile():
    done = checker("hadolint", DOCKER / "Dockerfile")
    assert (done.returncode, done.stdout) == (0, "")


@pytest.mark.long
def test_the_kubernetes_manifests_fit_their_schemas():
    text = (DOCKER / "kubernetes.yaml").read_text()
    Path("misspelt.yaml").write_text(text.replace("readinessProbe", "readynessProbe"))
    for path, is_valid in ((DOCKER / "kubernetes.yaml", True), ("misspelt.yaml", False)):
        done = checker("kubernetes-validate", "--strict", path)
        assert (done.returncode == 0) is is_valid, done.stdout


def test_compose_publishes_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service["ports"]]
    assert [port for port in ports if not port.startswith("127.0.0.1:")] == []


def test_compose_gives_each_service_its_files():
    assert [path for service in SERVICES for path in mounts(service).values() if not path.exists()] == []

    expected = load(CONFIGS / "prometheus.yml")
    expected["scrape_configs"][0]["static_configs"] = [
        {"targets": ["hdrqc:9847"], "labels": {"page": "http://127.0.0.1:9847"}}
    ]
    assert load(mounts("prometheus")["/etc/prometheus/prometheus.yml"]) == expected
    assert f"/etc/prometheus/{expected['rule_files'][0]}" in mounts("prometheus")

    (provider,) = load(mounts("grafana")["/etc/grafana/provisioning/dashboards"] / "hdrqc.yaml")["providers"]
    assert f"{provider['options']['path']}/dashboard.json" in mounts("grafana")


@pytest.mark.long
def test_compose_monitor_takes_its_config_and_gets_its_feeds():
    config = mounts("hdrqc")["/etc/hdrqc"] / "monitor.yaml"
    published = re.findall(r":(\d+)/udp", " ".join(SERVICES["hdrqc"]["ports"]))
    assert set(re.findall(r"udp://0.0.0.0:(\d+)", config.read_text())) == set(published)
    command = json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.M)[1])
    done = cli(*(word.replace("/etc/hdrqc", str(config.parent)) for word in command), "--check-config")
    assert done.returncode == 0, done.stderr


@pytest.mark.long
def test_kubernetes_last_replica_takes_its_arguments_and_config():
    spec = OBJECTS["StatefulSet"]["spec"]
    (container,) = spec["template"]["spec"]["containers"]
    assert f"--shard=$(POD_INDEX)/{spec['replicas']}" in container["args"]
    for name, text in OBJECTS["ConfigMap"]["data"].items():
        Path(name).write_text(text)
    variables = {variable["name"]: "a-long-passphrase" for variable in container["env"]}
    index = str(spec["replicas"] - 1)
    arguments = [word.replace("$(POD_INDEX)", index).replace("/etc/hdrqc", ".") for word in container["args"]]
    done = cli(*arguments, "--check-config", env=os.environ | variables)
    assert done.returncode == 0, done.stderr


PROBE = """
import json
import numpy as np
from numba.core import codegen

# Stands in for a machine with AVX-512.
if HAS_AVX512:
    codegen.get_host_cpu_features = lambda: "+avx2,+fma,+avx512f"
    codegen.ll.get_host_cpu_name = lambda: "skylake-avx512"

from hdrqc.kernels.vector import NATIVE_LANES
from small import squares

value = squares(np.full(64, 2, DTYPE))
loaded = bool(squares.stats.cache_hits)
code = "" if loaded else squares.inspect_asm(squares.signatures[0])
print(json.dumps({"value": value, "loaded": loaded, "code": code, "lanes": NATIVE_LANES}))
"""
SMALL = """
from hdrqc.kernels.jit import brief_kernel

@brief_kernel
def squares(values):
    total = values.dtype.type(0)
    for x in range(values.size):
        total += values[x] * values[x]
    return total + 0.0
"""
# Root ignores file permissions, but not a read-only mount.
READ_ONLY = ["unshare", "-rm", "sh", "-c", 'mount --bind -o ro "$0" "$0" && exec "$@"']
ARCHITECTURE = {"x86_64": "amd64", "aarch64": "arm64"}.get(platform.machine())


def probe(image, home, *, read_only=False, dtype="float32", avx512=False):
    """Call one small kernel in a new process, with the Dockerfile's settings."""
    settings = re.search(rf"AS base-{ARCHITECTURE}\nENV (.*)", DOCKERFILE)[1]
    environment = os.environ | dict(setting.split("=") for setting in settings.split())
    environment |= {"NUMBA_CACHE_DIR": f"{image}/kernels", "XDG_CACHE_HOME": str(home)}
    environment |= {"PYTHONPATH": str(image), "PYTHONDONTWRITEBYTECODE": "1", "NUMBA_BOUNDSCHECK": "0"}
    script = PROBE.replace("DTYPE", repr(dtype)).replace("HAS_AVX512", str(avx512))
    command = [*([*READ_ONLY, image] if read_only else []), sys.executable, "-c", script]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A copy of hdrqc with one kernel compiled, and what compiling it gave."""
    flags = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    if ARCHITECTURE != "arm64" and "avx2" not in flags:
        pytest.skip("the image does not run on this processor")
    folder = tmp_path_factory.mktemp("built")
    shutil.copytree(ROOT / "hdrqc", folder / "hdrqc", ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "small.py").write_text(SMALL)
    return folder, probe(folder, folder / "home")


@pytest.fixture
def image(built, tmp_path):
    """That copy as image layers would give it back: with other mtimes."""
    if not shutil.which("unshare") or subprocess.run([*READ_ONLY, tmp_path, "true"], check=False).returncode:
        pytest.skip("`unshare -rm` may not make a read-only mount here")
    return shutil.copytree(built[0], tmp_path / "image", copy_function=shutil.copyfile)


@pytest.mark.long
@pytest.mark.skipif(ARCHITECTURE != "amd64", reason="AVX2 is for x86-64")
def test_image_kernels_use_avx2_and_fma(built):
    assert re.search(r"vfmadd\d+ps.*%ymm", built[1]["code"])


@pytest.mark.long
def test_read_only_kernels_load_on_another_machine_despite_an_empty_writable_folder(built, image, tmp_path):
    seen = probe(image, tmp_path / "home", read_only=True, avx512=ARCHITECTURE == "amd64")
    assert (seen["value"], seen["loaded"], seen["lanes"]) == (256, True, built[1]["lanes"])


@pytest.mark.long
def test_missing_kernel_compiles_with_nowhere_to_write(image):
    seen = probe(image, image / "home", read_only=True, dtype="float64")
    assert (seen["value"], seen["loaded"]) == (256, False)


@pytest.mark.long
def test_edited_kernel_is_compiled_again_and_kept_where_it_can_be(image, tmp_path):
    # Only a constant changes, which Numba's hash of the bytecode does not see.
    (image / "small.py").write_text(SMALL.replace("0.0", "0.5"))
    runs = [probe(image, tmp_path / "home", read_only=True) for _ in range(2)]
    assert [(seen["value"], seen["loaded"]) for seen in runs] == [(256.5, False), (256.5, True)]
