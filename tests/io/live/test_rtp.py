"""The transport stream within RTP."""

import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrqc import InputError
from hdrqc.io.live.byte_stream import rtp_payloads


def rtp(number, payload, sender=1, kind=33):
    return struct.pack(">BBHII", 0x80, kind, number % 2**16, 0, sender) + payload


@given(first=st.sampled_from([0, 65_500, 40_000]), seed=st.integers(0, 999), loss=st.sampled_from([0, 0.05]))
def test_rtp_is_put_back_in_order_through_loss_doubles_and_a_wrap(first, seed, loss):
    chance = random.Random(seed)
    arrived = [k for k in range(1, 300) if chance.random() >= loss]
    jumbled = sorted(arrived + arrived[::17], key=lambda k: k + 12 * chance.random())
    datagrams = [rtp(first + k, k.to_bytes(2)) for k in [0, *jumbled, *range(300, 340)]]
    payloads = rtp_payloads("feed", iter(datagrams))
    assert [int.from_bytes(one) for one in payloads][: len(arrived) + 1] == [0, *arrived]


def test_rtp_headers_are_taken_off_and_a_new_sender_is_followed():
    with_extras = struct.pack(">BBHIII", 0xB1, 33, 8, 0, 1, 7) + b"\0\0\0\1ext." + b"b" + b"\0\0\3"
    datagrams = [rtp(7, b"a"), with_extras, rtp(0, b"report", kind=200), rtp(2, b"c", sender=2)]
    assert list(rtp_payloads("feed", iter(datagrams))) == [b"a", b"b", b"c"]
    with pytest.raises(InputError, match="try udp://"):
        list(rtp_payloads("feed", iter([b"\x47" * 188])))
