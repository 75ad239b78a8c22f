"""Maps: which frames get them, and what their pixels mean."""

import random
import weakref
from pathlib import Path

import numpy as np
import pytest
from bokeh.palettes import Inferno256
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageColor

from hdrqc.cli.main import main
from hdrqc.engine.moments import WorstMoments
from hdrqc.engine.plan import Plan
from hdrqc.engine.scorer import FrameScores, PairJob
from hdrqc.engine.settings import Settings
from hdrqc.video.frame import Frame
from tests.support import oracle
from tests.support.clips import cli, noisy, scene, write, y4m

RAMP = np.array([ImageColor.getrgb(colour) for colour in Inferno256])


def mapped(folder="maps"):
    return sorted({int(file.name.split("-")[1]) for file in Path(folder).iterdir()})


def along_the_ramp(name, height, width):
    pixels = np.array(Image.open(name))[:height, :width, None].astype(int)
    return np.abs(pixels - RAMP).sum(axis=-1).argmin(axis=-1) / 255


def test_colours_stand_for_the_same_values_in_every_map():
    (ref,) = scene(1, 96, 54)
    for sigma in (2, 12):
        (dist,) = noisy([ref], sigma)
        main(["compare", write("a.mkv", [ref]), write("b.mkv", [dist]), "-m", "pq_psnr", "--maps", "maps"])
        a, b = oracle.planes_of(ref), oracle.planes_of(dist)
        delta_e = along_the_ramp("maps/frame-000000-delta_e_itp.png", 54, 96)
        assert delta_e == pytest.approx(np.minimum(oracle.delta_e(a["ictcp"], b["ictcp"]) / 40, 1), abs=0.003)
        expected, _ = oracle.ssim_maps(a["i"], b["i"])
        ssim = along_the_ramp("maps/frame-000000-ssim.png", 54, 96)[5:-5, 5:-5]
        assert ssim == pytest.approx(np.minimum((1 - expected) / 0.4, 1), abs=0.003)
    tones = np.array(Image.open("maps/frame-000000-intent.png"))
    assert set(tones[:54, :96].ravel()) == {0, 127, 255}
    assert {0, 127, 255} < set(tones[54:].ravel())  # The legend.


def test_the_ramp_gets_lighter_all_the_way():
    linear = np.where(RAMP <= 10, RAMP / 255 / 12.92, ((RAMP / 255 + 0.055) / 1.055) ** 2.4)
    assert (np.diff((linear @ [0.2126, 0.7152, 0.0722])[::4]) > 0).all()


@pytest.mark.long
def test_the_worst_frames_of_a_pipe_one_to_a_second():
    frames = scene(40, 96, 54)
    damage = {3: 9, 4: 12, 5: 10, 17: 5, 25: 2, 33: 7}
    changed = [noisy([frame], damage.get(k, 1))[0] for k, frame in enumerate(frames)]
    piped = Path(y4m("b.y4m", changed, 10)).read_bytes()
    done = cli("compare", write("a.mkv", frames, 10), "-", "-m", "fast", "--maps", "deep/maps", input=piped)
    assert (done.returncode, mapped("deep/maps")) == (0, [4, 17, 33])
    assert len(list(Path("deep/maps").iterdir())) == 9


def test_perfect_frames_take_no_place():
    frames = scene(12, 64, 36)
    changed = [noisy([frame], 6)[0] if k in (7, 8) else frame for k, frame in enumerate(frames)]
    main(["compare", write("a.mkv", frames, 3), write("b.mkv", changed, 3), "-m", "fast", "--maps", "maps"])
    assert mapped() == [7, 8]


def test_named_frames_and_those_that_are_not_there(capsys):
    clips = write("a.mkv", frames := scene(6, 64, 36)), write("b.mkv", noisy(frames))
    assert main(["compare", *clips, "-m", "fast", "--maps", "maps", "--map-frames", "1, 4-7,99"]) == 0
    assert mapped() == [1, 4, 5]
    assert "not mapped: frame 6-7, 99" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--maps", "a.mkv"], "it is a file"),
        (["--maps", "-"], "needs a folder"),
        (["--map-frames", "3"], "needs --maps"),
        (["--maps", "m", "--map-frames", "5-2"], "not a frame number"),
        (["--maps", "m", "--worst", "99"], "from 0 to 12"),
        (["--maps", "m", "--worst-by", "vmaf"], "not among the metrics"),
        (["--html", "a.mkv"], "overwrite an input"),
        (["--html", "r", "--json", "r"], "one place"),
    ],
)
def test_refusals(flags, words, capsys):
    clip = write("a.mkv", scene(1, 64, 36))
    assert main(["compare", clip, clip, *flags]) == 2
    assert words in capsys.readouterr().err


@given(st.lists(st.integers(1, 30), min_size=1, max_size=60), st.integers(1, 5), st.integers(0, 99))
def test_moments_hold_few_pictures_and_do_not_depend_on_the_order(scores, count, seed):
    alive, kept = weakref.WeakValueDictionary(), []
    for order in (range(len(scores)), random.Random(seed).sample(range(len(scores)), len(scores))):
        worst = WorstMoments(Plan.of(Settings(metrics="fast")), count)
        for k in order:
            alive[k] = frame = Frame(None, None)
            own = {"delta_e_itp": scores[k]}
            worst.offer(PairJob(frame, frame, False), FrameScores(k, k, k / 10, own, own))
        kept.append([one.scores.dist for one in worst.moments])
    del frame
    assert len(alive) <= count
    assert kept[0] == kept[1]
    assert (len(kept[0]), kept[0][0]) == (min(count, len(scores)), np.argmax(scores))
    assert len({k // 10 for k in kept[0]}) == min(count, -(-len(scores) // 10))
