"""Incidents: when they begin and end, which moment they show, and how they are kept."""

import io
import json
import logging
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from benchmarks.rig import wait_for
from hdrqc.align.log import Slips
from hdrqc.engine.steps import View
from hdrqc.exporter.alarms import finding_ids
from hdrqc.exporter.incident import Incident
from hdrqc.exporter.incident_routes import IncidentRoutes
from hdrqc.exporter.incident_store import IncidentStore
from hdrqc.exporter.live_sink import LiveSink
from hdrqc.exporter.snapshots import IncidentUpdate, PictureMaker, jpeg_of, reduced
from tests.support.clips import flat, noisy, scene
from tests.support.fake_clock import FakeClock
from tests.support.steps import RATE, frame, plan_of, results_of, steps_of

RULE = "pq_psnr.mean>=35"
SOURCE = scene(150)


@pytest.fixture(autouse=True)
def _logs(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("hdrqc.monitor"), "propagate", True)
    caplog.set_level(logging.INFO, "hdrqc.monitor")


def watch(dists, id, slips={}):  # noqa: B006
    """Returns the one incident of this id once it has ended, its pictures, and the time of frame 0."""
    clock, store, plan = FakeClock(), IncidentStore(None, 10**7), plan_of(require=RULE)
    ids = finding_ids(plan, has_reference=True, receives_feeds=True)
    sink, began = LiveSink("a", plan, 2, ids, clock=clock, maker=PictureMaker(store.take)), clock.time()
    steps = steps_of(dists, SOURCE[: len(dists)])
    misfits = [np.std(one[0].astype(float) - other[0]) for one, other in zip(dists, SOURCE, strict=False)]
    steps = [one._replace(view=View(*one[:2], misfit)) for one, misfit in zip(steps, misfits, strict=True)]
    for k, result in enumerate(results_of(steps, plan)):
        sink.push(replace(result, slips=slips.get(k, result.slips)))
        clock.now += 1 / RATE
    (incident,) = wait_for(lambda: [one for one in store.incidents() if one.id == id and one.has_ended], 60)
    pictures = [store.picture(incident.picture_name(role)) for role in incident.pictures]
    return incident, [np.asarray(Image.open(io.BytesIO(one)), float) for one in pictures], began


def shown(planes):
    return np.asarray(Image.open(io.BytesIO(jpeg_of(frame(planes), plan_of().display))), float)


def test_a_failed_requirement_shows_the_worst_frame_even_if_the_mean_fell_later(caplog):
    dists = noisy(SOURCE[:40]) + noisy(SOURCE[40:41], 70) + noisy(SOURCE[41:70], 25) + noisy(SOURCE[70:])
    incident, pictures, began = watch(dists, RULE)
    assert incident.worst_at - began == pytest.approx(4.0)
    assert 4.5 < incident.start - began <= 6.5 < 7 <= incident.seen - began < 9
    assert incident.worst == pytest.approx(20 * np.log10(876 / 25), abs=1.5)
    assert np.array_equal(pictures, [shown(SOURCE[40]), shown(dists[40])])
    lines = [one.fields for one in caplog.records if one.fields.get("rule") == RULE]
    assert [line["event"] for line in lines] == ["requirement_began", "requirement_ended"]
    assert lines[1]["measured"] == incident.worst


def test_black_spans_its_frames_and_shows_what_should_have_been_seen():
    incident, (reference, stream), began = watch(SOURCE[:30] + [flat(64)] * 40 + SOURCE[70:90], "black")
    assert (incident.start - began, incident.seen - began) == pytest.approx((3, 7), abs=0.01)
    assert (incident.worst, incident.unit) == (pytest.approx(4), "s")
    assert stream.max() == 0
    assert np.array_equal(reference, shown(SOURCE[round((incident.worst_at - began) * RATE)]))


def test_damage_that_is_reported_late_shows_the_broken_frame():
    dists = [*SOURCE[:30], flat(900), *SOURCE[31:80]]
    incident, (_, stream), began = watch(dists, "picture_damaged", {38: Slips(damaged=1)})
    assert (incident.worst_at - began, stream.min() > 240) == (pytest.approx(3), True)


def test_light_shows_its_brightest_frame():
    dists = SOURCE[:10] + [flat(code) for code in (900, 905, 935, 910)] + SOURCE[14:60]
    incident, _, began = watch(dists, "implausible_light")
    assert incident.worst_at - began == pytest.approx(1.0)
    dists = SOURCE[:10] + [flat(code) for code in (800, 805, 830, 810)] + SOURCE[14:60]
    assert watch(dists, "implausible_light")[0].worst_at - began == pytest.approx(1.2)


def test_a_large_anamorphic_picture_is_shown_small_and_in_its_shape():
    large = frame(flat(508, width=2881, height=2161))  # 100 cd/m2, which is shown at half of white.
    large = replace(large, picture=replace(large.picture, sample_aspect=4 / 3))
    image = Image.open(io.BytesIO(jpeg_of(reduced(View(large, None, 0)).distorted, plan_of().display)))
    assert image.size == (round(961 * 4 / 3), 721)
    assert np.asarray(image) == pytest.approx(255 * (1.055 * 0.5 ** (1 / 2.4) - 0.055), abs=2)


def update(number, size=1000, **fields):
    about = {"stream": "a", "id": "black", "kind": "finding", "severity": "warning", "message": "Black."}
    place = {"key": f"{number}-0123abcd", "start": number, "seen": number + 1, "has_ended": True}
    return IncidentUpdate(Incident(**about | place | fields), {"stream": bytes([number % 256]) * size})


def listed(store, query="", **how):
    return json.loads(
        IncidentRoutes(store, **{"serves_pictures": True} | how).answer("/incidents.json", query).body
    )


def test_incidents_outlive_a_crash_and_other_files_are_left_alone(caplog):
    store = IncidentStore(folder := Path("kept/here"), 10**6)
    store.take(update(1)), store.take(update(2, has_ended=False))
    before = listed(store)
    others = {
        "notes.txt": "mine",
        "3-0123abcd.json": '{"version": 2}',
        "3-0123abcd-stream.jpg": "",
        "4-0123abcd.json": "{",
    }
    for name, text in (others | {"5-0123abcd.json.part": "{"}).items():
        (folder / name).write_text(text)
    after = listed(again := IncidentStore(folder, 10**6))
    assert after == [before[0] | {"end": "1970-01-01T00:00:03.000Z", "interrupted": True}, before[1]]
    assert (
        IncidentRoutes(again, serves_pictures=True).answer(after[0]["pictures"][0], "").body == b"\2" * 1000
    )
    assert {path.name for path in folder.iterdir() if path.name[0] not in "12"} == set(others)
    assert "2 stored incidents are damaged or of a later version" in caplog.text


def test_version_1_as_it_was_first_written():
    Path("1798210830712-0123abcd.json").write_text(
        '{"version":1,"key":"1798210830712-0123abcd","stream":"a","id":"pq_psnr.mean>=43","kind":"requirement",'
        '"severity":"error","message":"M.","start":1798210830.712,"seen":1798210840.0,"has_ended":true,'
        '"interrupted":false,"worst":41.5,"unit":"dB","worst_at":1798210831.0,"pictures":["reference","stream"]}'
    )
    Path("1798210830712-0123abcd-stream.jpg").write_bytes(b"jpeg")
    (one,) = listed(IncidentStore(Path(), 10**6))
    assert (one["start"], one["end"], one["worst"]) == (
        "2026-12-25T15:00:30.712Z",
        "2026-12-25T15:00:40.000Z",
        41.5,
    )
    assert one["pictures"] == ["/pictures/1798210830712-0123abcd-stream.jpg"]


@given(sizes=st.lists(st.integers(1, 12_000), min_size=1, max_size=25))
def test_the_folder_stays_within_its_size_and_keeps_the_newest_and_the_open(sizes, tmp_path_factory):
    store = IncidentStore(folder := tmp_path_factory.mktemp("incidents"), 10_000)
    store.take(update(0, has_ended=False))
    for number, size in enumerate(sizes, 1):
        store.take(update(number, size))
        assert sum(path.stat().st_size for path in folder.iterdir()) <= 10_000
        kept = store.incidents()
        assert [one.start for one in kept] == [*range(number, number - len(kept) + 1, -1), 0]
        assert kept[0].pictures == ("stream",) or size > 8000


FULL_DISK = """
import logging, sys
from pathlib import Path
from hdrqc.exporter.incident_store import IncidentStore
from tests.exporter.test_incidents import update

logging.basicConfig(stream=sys.stdout)
store = IncidentStore(Path("disk/incidents"), 10**7)
Path("disk/other").write_bytes(bytes(200_000))
for number in (1, 2):
    store.take(update(number, 100_000))
Path("disk/other").unlink()
store.take(update(3, 100_000))
for one in (store, IncidentStore(Path("disk/incidents"), 10**7)):
    print([len(incident.pictures) for incident in one.incidents()])
"""


@pytest.mark.long
def test_a_full_disk_costs_pictures_and_is_logged_once():
    Path("disk").mkdir()
    small = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=256k none disk && exec "$@"', "sh"]
    if subprocess.run([*small, "true"], check=False).returncode:
        pytest.skip("`unshare -rm` may not mount a small disk here")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    lines = subprocess.check_output([*small, sys.executable, "-c", FULL_DISK], env=environment, text=True)
    assert lines.count("no space left on device") == 1
    assert lines.splitlines()[-2:] == ["[1, 0, 0]"] * 2


def test_routes_filter_and_withhold():
    store = IncidentStore(None, 10**6)
    for one in (
        update(1, has_ended=False),
        update(5),
        update(9),
        update(7, stream="b"),
        update(8, id="x>=1"),
    ):
        store.take(one)

    def keys(query):
        return [int(one["key"][0]) for one in listed(store, query)]

    assert (keys(""), keys("limit=2"), keys("stream=a&id=black&at=8")) == ([9, 8, 7, 5, 1], [9, 8, 1], [5, 1])
    assert keys("id=x%3E%3D1") == [8]
    open_routes, closed = (IncidentRoutes(store, serves_pictures=serves) for serves in (True, False))
    path = listed(store)[0]["pictures"][0]
    assert (open_routes.answer(path, "").status, closed.answer(path, "").status) == (200, 403)
    assert listed(store, serves_pictures=False)[0]["pictures"] == []
    for other in ("/pictures/../x", "/pictures/9-0123abcd.json", "/thumbnail.jpg"):
        assert open_routes.answer(other, "").status == 404
    assert open_routes.answer("/incidents.json", "limit=x").status == 400
    assert msgspec.json.decode(open_routes.answer("/incidents.json", "at=nan").body) == []
