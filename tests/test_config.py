"""Config files, as people save and mistype them."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hdrqc import UsageError, options
from hdrqc.cli.flags import EVERY_OPTION
from hdrqc.config import load_config
from hdrqc.engine.plan import Plan
from hdrqc.engine.settings import Settings
from hdrqc.filter.options import OF_FFMPEG, parse_option
from hdrqc.metrics.color.intent_settings import IntentSettings
from hdrqc.metrics.display import Display
from hdrqc.monitor.config import load_monitor_config

EXAMPLES = Path(__file__).parents[1] / "configs"
CONFIG = """\
listen: 127.0.0.1:9000  # a comment
window: 5
metrics: [fast]
streams:
  - name: télé 1
    url: udp://127.0.0.1:5002
    reference: udp://127.0.0.1:5000
    dist-transfer: hlg
  - name: no
    url: udp://127.0.0.1:5004
    window: 2
"""


def load(data):
    Path("c.yaml").write_bytes(data.encode() if isinstance(data, str) else data)
    return load_monitor_config("c.yaml")


def test_values_defaults_and_inheritance():
    config = load(CONFIG)
    first, second = config.streams
    assert config.listen == ("127.0.0.1", 9000)
    assert (first.name, first.window, first.max_delay, first.timeout) == ("télé 1", 5, 30, 5)
    assert (first.ref.transfer, first.dist.transfer, len(first.plan.metrics)) == (None, "hlg", 3)
    assert (second.name, second.window, second.reference) == ("no", 2, None)
    assert load(CONFIG.partition("\n")[2]).listen == ("127.0.0.1", 9847)


@pytest.mark.parametrize(
    "data",
    [
        CONFIG.encode("utf-8-sig"),
        CONFIG.encode("utf-16"),
        CONFIG.encode("utf-16-be"),
        CONFIG.replace("\n", "\r\n").encode(),
        CONFIG.replace(": ", ":\xa0").encode(),
        CONFIG.replace("\n", " \t\n").encode(),
        f"---\nversion: 1\n{CONFIG}\n\n".replace("window", "Window").encode(),
        f"\n```yaml\n{CONFIG}```\n".encode(),
    ],
    ids=[
        "bom",
        "utf-16",
        "utf-16-be",
        "crlf",
        "no-break spaces",
        "trailing tabs",
        "marker and case",
        "fenced",
    ],
)
def test_files_as_editors_save_them(data):
    assert load(data) == load(CONFIG)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("window: 5", "windw: 5", "line 2: unknown key 'windw'; did you mean window"),
        ("window: 5", "window: -1", "line 2: window must be a number of seconds"),
        ("window: 5", "window: 5\nwindow: 6", "line 3: window is given twice"),
        ("window: 5", "version: 2", "line 2: this hdrqc reads config version 1"),
        ("window: 5", "version:", "line 2: .* version 1, not a blank"),
        ("window: 5", "window: 2,5", "line 2: .*write decimals with a point"),
        ("window: 5", "hlg_peak: 1 000", "line 2: .*thousands without a separator"),
        (CONFIG, "```yaml\nwindw: 5\n```", "line 2: unknown key"),
        (CONFIG, "```yaml\n```", "it is empty"),
        ("[fast]", "[fats]", "line 3: metrics: unknown metric 'fats'"),
        ("[fast]", "[fast", "line 4: expected ','"),
        ("9000", "90000", "line 1: .* is not an address"),
        ("reference:", "refrence:", "line 7: .*did you mean reference"),
        ("transfer: hlg", "transfer: [hlg]", "line 8: dist_transfer must have a single value"),
        ("transfer: hlg", "transfer: hgl", "line 8: .*unknown transfer"),
        ("name: no", "name: télé 1", "line 9: two streams are named"),
        ("    url: udp://127.0.0.1:5004\n", "", "line 9: this stream has no url"),
        ("udp://127.0.0.1:5004", "clip.mp4", "line 10: url must be a URL"),
        ("5004", "5000?fifo_size=9", "line 9: port 5000 is read twice in different ways"),
        ("udp://127.0.0.1:5004", "upd://127.0.0.1:5004", "line 10: unknown protocol 'upd'; did you mean udp"),
        (":5004", "", "line 10: url needs a port"),
        ("5004", "${UNSET_PORT}", "line 10: the environment variable UNSET_PORT is not set"),
        ("5004", "${PORT", "line 10: a variable is written"),
        ("window: 2", "require: pq_psnr>=40", "line 11: .* has no reference"),
        ("window: 2", "metrics: pq_psnr", "line 11: .* has no reference"),
        ("window: 5", "require: pq_psnr.maen>=40", "line 2: .*did you mean mean"),
        ("window: 5", "profile: hdr11", "line 2: .*did you mean hdr10"),
        ("    window: 2", "\twindow: 2", "line 11: .*spaces, not tabs"),
        (CONFIG, "", "it is empty"),
        (CONFIG, "window: 3", "streams must list at least one"),
        (" udp://127.0.0.1:5000", "", "line 7: reference must have a single value"),
        (CONFIG, "a: &a [*a]", "nested too deeply"),
    ],
    ids=lambda value: value[:25],
)
def test_mistakes_are_named_with_their_line(old, new, words):
    with pytest.raises(UsageError, match=f"c.yaml.*{words}"):
        load(CONFIG.replace(old, new))


def test_variables_are_text_and_not_yaml(monkeypatch):
    monkeypatch.setenv("KEY", "a: #b ${C}\n")
    text = CONFIG.replace("5004", "5004?k=${KEY}&$${KEY}&$x").replace("window: 2", "window: ${UNSET:-7}")
    stream = load(text).streams[1]
    assert (stream.url, stream.window) == ("udp://127.0.0.1:5004?k=a:%20%23b%20%24%7BC%7D&${KEY}&$x", 7)
    assert "#b" not in repr(stream)


def test_a_file_is_found_beside_its_config():
    Path("site").mkdir()
    Path("site/clip.ts").touch()
    Path("site/c.yaml").write_text("streams: [{name: a, url: clip.ts}]")
    assert load_monitor_config("site/c.yaml").streams[0].url == str(Path("site/clip.ts").absolute())


def test_a_legacy_code_page_is_not_guessed_at():
    with pytest.raises(UsageError, match=r"line 5: .*UTF-8"):
        load(CONFIG.encode("cp1252"))


def test_the_shipped_examples_load(monkeypatch):
    monkeypatch.setenv("SRT_PASSPHRASE", "a-long-passphrase")
    assert len(load_monitor_config(str(EXAMPLES / "headend.yaml")).streams) == 4
    assert load_monitor_config(str(EXAMPLES / "monitor.yaml")).streams[0].name == "channel-1"
    values = options.read_options(load_config(str(EXAMPLES / "compare.yaml")), EVERY_OPTION)
    assert options.combine(values)[0].severity == {"frames_dropped": "error", "frames_repeated": "error"}


def values_of(text):
    Path("c.yaml").write_text(text)
    return options.read_options(load_config("c.yaml"), EVERY_OPTION)


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("slight_jnd", ".5", 0.5),
        ("hlg_peak", "+6e2", 600.0),
        ("frames", "010", 10),
        ("frames", "12.0", 12),
        ("seed", "-12345678901234567890", -12345678901234567890),
        ("checks", "No", False),
        ("checks", "ON", True),
        ("checks", "0", False),
        ("align", "Index", "index"),
        ("max_offset", "01:30", 90.0),
    ],
)
def test_values_as_people_type_them(key, text, value):
    found = values_of(f"{key}: {text}")[key]
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("frames: 2.5", "line 2: frames must be a whole number of 1 or more, not '2.5'"),
        ("threads: 257", "line 2: threads must be a whole number from 1 to 256, not 257"),
        ("hlg_peak: nan", "line 2: hlg_peak must be a number from 10 to 10000 cd/m2, not nan"),
        ("slight_jnd: inf", "line 2: slight_jnd must be a number that is more than 0, not inf"),
        ("checks: maybe", "line 2: checks must be true or false, not 'maybe'"),
        ("align: idnex", "line 2: align: unknown alignment mode 'idnex'; did you mean index?"),
        ("ref_size: big", "line 2: ref_size: 'big' is not a size such as 1920x1080"),
        (
            "map_frames:\n- 1\n- 9-3",
            "line 4: map_frames: '9-3' is not a frame number, or a range such as 120-124",
        ),
        ("severity:\n  black: info\n  frozn: info", "line 4: unknown finding 'frozn'; did you mean frozen?"),
        ("severity:\n  black:", "line 3: black must have a single value"),
        ("hlgpeak:", "line 2: unknown key 'hlgpeak'; did you mean hlg_peak?"),
    ],
)
def test_a_wrong_value_is_refused_in_plain_words(text, words):
    with pytest.raises(UsageError) as refusal:
        values_of(f"seed: 1\n{text}")
    assert str(refusal.value) == f"c.yaml, {words}"


def test_a_key_that_is_not_utf_8():
    with pytest.raises(UsageError, match="did you mean threads"):
        parse_option("thr\udce9ads", "2", OF_FFMPEG)


def test_help_shows_the_declared_default():
    helps = {one.name: one.help for one in EVERY_OPTION}
    assert helps["hlg_peak"] == "peak of the HLG display (default: 1000)"
    assert helps["film_grain"].endswith("(default: on)")
    assert helps["frames"] == "stop after this many pairs"


def test_python_values_are_checked_and_keep_their_form():
    settings = Settings(hlg_peak=600, sdr_white=np.float32(203), downscale=np.float64(2), profile=Path("hlg"))
    # The probe cache's keys tell 600 from 600.0.
    assert list(map(repr, (settings.hlg_peak, settings.downscale, settings.profile))) == ["600", "2", "'hlg'"]
    assert pickle.loads(pickle.dumps(settings)) == settings
    for wrong in ({"downscale": 1.5}, {"hlg_peak": "600"}, {"hlg_peak": np.float32(5)}):
        with pytest.raises(UsageError, match="must be a"):
            replace(settings, **wrong)


def test_a_metric_finds_its_own_settings():
    display = Plan.of(Settings(slight_jnd=1.5)).display
    assert not hasattr(display, "slight_jnd")
    assert replace(display, display_peak=600).settings_of(IntentSettings).slight_jnd == 1.5
    assert Display().settings_of(IntentSettings).slight_jnd == 1


@pytest.mark.parametrize(
    ("written", "value", "expected"),
    [
        ("https://u:${V}@h/a", "p@ss:/#?+ é", "https://u:p%40ss%3A%2F%23%3F%2B%20%C3%A9@h/a"),
        ("rtsp://${V}@h/a", "u:p:@", "rtsp://u:p%3A%40@h/a"),
        ("https://h/${V}/a.m3u8", "a/b?c#d", "https://h/a/b%3Fc%23d/a.m3u8"),
        ("https://h/a?x=1&t=${V}&y=2", "a+b&c=100%", "https://h/a?x=1&t=a%2Bb%26c=100%25&y=2"),
        ("srt://h:1?passphrase=${V}", "a+b c", "srt://h:1?passphrase=a%2Bb%20c"),
        # These stay as they are: what is escaped already, and what is more than one part of a URL.
        ("https://h/a?t=${V}", "exp=1~acl=/*~hmac=a%2Bb", "https://h/a?t=exp=1~acl=/*~hmac=a%2Bb"),
        ("https://h/a?${V}", "a=1&b=2", "https://h/a?a=1&b=2"),
        ("https://h/${V}", "a/b.m3u8?t=1&u=2", "https://h/a/b.m3u8?t=1&u=2"),
        ("udp://${V}?a=b@c", "[::1]:5000", "udp://[::1]:5000?a=b@c"),
        ("${V}", "https://u:p@h/a?b=c&d", "https://u:p@h/a?b=c&d"),
        ("rtmp://h/live/${V}", "key?a=b c", "rtmp://h/live/key?a=b c"),
    ],
)
def test_a_secret_is_escaped_for_its_place_in_a_url(written, value, expected, monkeypatch):
    monkeypatch.setenv("V", value)
    (stream,) = load(f"streams:\n  - name: ${{V}}\n    url: {written}\n").streams
    assert (stream.url, stream.name) == (expected, value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"score_rate: 0\n{CONFIG}", "line 1: score_rate must be a number from 0.1 to 1000"),
        (f"incident_dir: c.yaml/a\n{CONFIG}", "line 1: incident_dir: .*c.yaml is not a folder"),
        (f"incident_megabytes: 1 GB\n{CONFIG}", "line 1: incident_megabytes must be a number"),
        (f"ca_file: absent.pem\n{CONFIG}", "line 1: ca_file: .* cannot be read: no such file"),
        (f"ca_file: c.yaml\n{CONFIG}", "line 1: ca_file: .* holds no certificate"),
        (f"{CONFIG}    variants: all\n", "line 12: variants: all needs the URL of an HLS master playlist"),
        (f"{CONFIG}  - {{name: a, url: 'http://h/a', variants: all, stream: 1}}\n", "cannot go with stream"),
        (
            f"{CONFIG}  - {{name: a, url: 'http://h', variants: all}}\n  - {{name: a/b, url: 'http://h'}}",
            "of 'a'",
        ),
    ],
)
def test_mistakes_in_the_keys_for_packages_and_incidents(text, words):
    with pytest.raises(UsageError, match=words):
        load(text)


def test_a_stream_passes_whole_to_a_worker():
    Path("p.yaml").write_text("black_seconds: 9")
    streams = load(f"profile: p.yaml\nrequire: cvvdp>=9\n{CONFIG}").streams
    sent = pickle.dumps(streams)
    Path("p.yaml").unlink()
    assert pickle.loads(sent) == streams
    assert list(pickle.loads(sent)[0].plan.metrics) == list(streams[0].plan.metrics)
