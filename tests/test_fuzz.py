"""The first cases of `make fuzz`, and what it has found."""

import pytest

import hdrqc
from hdrqc.config import load_config
from hdrqc.video.options import parse_rate, parse_time
from tests.support import fuzz


@pytest.mark.long
@pytest.mark.parametrize("target", fuzz.TARGETS, ids=lambda target: target.__name__)
def test_an_edited_text_is_read_or_refused(target):
    assert all(fuzz.is_read(target, text) for text in fuzz.TARGETS[target])
    assert {fuzz.is_read(target, fuzz.case(target, seed)) for seed in range(200)} == {True, False}


@pytest.mark.parametrize("escape", [r"\U99999999", r"\U00110000", r"\ud800", r"\0"])
def test_an_escape_that_is_no_character(escape):
    with pytest.raises(hdrqc.UsageError, match="use single quotes"):
        load_config(fuzz.saved("c.yaml", f'profile: "C:{escape}"'))


@pytest.mark.parametrize(
    ("parse", "text"), [(parse_time, "9" * 5000 + ":0"), (parse_time, "9" * 400), (parse_rate, "1e999999999")]
)
def test_a_vast_number(parse, text):
    with pytest.raises(hdrqc.UsageError, match="is not a"):
        parse(text)


def test_a_rate_as_a_spreadsheet_may_write_it():
    assert parse_rate("2.50E+01") == 25


def test_a_model_whose_spread_would_overflow():
    text = fuzz.TARGETS[fuzz.model][-1].replace('"spread": [9, 5]', '"spread": [1e-320, 5]')
    with pytest.raises(hdrqc.UsageError, match="spread and gamma must be above 0"):
        fuzz.model(text)
