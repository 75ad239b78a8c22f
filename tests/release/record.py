"""Record expected/ and the files of stored/ that hdrqc writes, by running release 0.1.0 (commit 6ba1b37).

These tests hold every later version to that release, so neither they nor their data are to be changed.
This script shows how the data were made. With this folder copied into a checkout of that commit:

    python -m tests.release.record [NAME...]

The configs, the profile, the encoder and the manifests were written by hand from the release's docs.
spellings.json and finding_ids.json are the keys of its tables of signal names and of default severities.
"""

import json
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import hdrqc

from . import caches, clips, observations, serving
from .support import HERE, RELEASE, STORED, read_json, run_all


def _store(source, name):
    (STORED / name).parent.mkdir(parents=True, exist_ok=True)
    (STORED / name).write_text(Path(source).read_text().replace(f"{Path.cwd()}/", ""))


def fitting():
    shapes = observations.fitting()
    for kind in observations.MODELS:
        _store(f"new-{kind}.json", f"my-{kind}.json")
    return shapes


def probe_cache():
    run_all(f"tune {observations.TUNE} --cache new-probes --json t.json")
    shutil.rmtree(STORED / "probes", ignore_errors=True)
    shutil.copytree("new-probes", STORED / "probes")
    report = read_json("t.json")
    probes = {
        str(one["value"]): {"bitrate": one["bitrate"], "pq_psnr": one["pooled"]["pq_psnr"]}
        for one in report["probes"]
    }
    return {"ffmpeg": caches.ffmpeg_build(), "value": report["value"], "probes": probes}


def batch_folder():
    shutil.rmtree("results", ignore_errors=True)
    run_all(caches.BATCH)
    _store(f"results/reports/{caches.report_name()}", "results/reports/dist.json")
    _store("results/summary.csv", "results/summary.csv")


def monitor():
    seen = serving.monitor()
    seen["events"].pop("compiling", None)  # Only a first run logs it.
    return seen


RECORDERS = (
    *(observations.catalogue, observations.signatures, observations.comparisons, observations.light),
    *(observations.pictures, observations.every_metric, observations.reports, observations.tuning_reports),
    *(observations.evaluation, fitting, observations.models, observations.config_and_profile),
    *(observations.manifests, probe_cache, batch_folder, monitor, serving.ffmpeg_filter),
)


def record(recorder):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(STORED, folder, dirs_exist_ok=True)
        clips.make(Path(folder))
        data = recorder()
    if data is not None:
        rounded = json.loads(json.dumps(data), parse_float=lambda text: float(f"{float(text):.8g}"))
        lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in rounded.items())
        (HERE / "expected" / f"{recorder.__name__}.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    assert hdrqc.__version__ == RELEASE
    for one in RECORDERS:
        if one.__name__ in sys.argv[1:] or not sys.argv[1:]:
            record(one)
