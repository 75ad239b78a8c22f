"""The buffer in which pipes, pushed frames and live feeds keep their packets."""

import io
from concurrent.futures import ThreadPoolExecutor

import av
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrqc.io import packet_buffer
from hdrqc.io.demuxer import Demuxer
from hdrqc.io.location import Pipe, locate
from hdrqc.io.packet_buffer import PacketBuffer
from hdrqc.io.recorder import Recorder
from hdrqc.video.options import InputOptions
from tests.support.clips import scene, write


def packet(number, size=100):
    made = av.Packet(bytes([number % 256]) * size)
    made.pts, made.is_keyframe = number, number % 5 == 0
    return made


@given(moves=st.lists(st.integers(-6, 300), max_size=60))
def test_it_returns_what_a_list_would_from_memory_and_from_disk(moves):
    """A positive move adds a packet of that size, and any other forgets that many."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(packet_buffer, "MEMORY_BYTES", 400)
        patch.setattr(packet_buffer, "_FILE_BYTES", 500)
        buffer, sizes, first = PacketBuffer(), [], 0
        for move in moves:
            if move > 0:
                buffer.add(packet(len(sizes), move))
                sizes.append(move)
            else:
                buffer.forget_before(first := min(first - move, len(sizes)))
        buffer.finish()
        kept = [(serial, one.pts, one.is_keyframe, bytes(one)) for serial, one in buffer.read(first)]
        assert kept == [(k, k, k % 5 == 0, bytes([k]) * sizes[k]) for k in range(first, len(sizes))]
        assert buffer.get(first - 1) is None
        buffer.close()


def test_a_reader_waits_for_its_packet_and_ends_with_the_buffer():
    buffer = PacketBuffer()
    with pytest.raises(TimeoutError):
        buffer.get(0, timeout=0)
    assert buffer.get(0, give_up=lambda: True) is None
    with ThreadPoolExecutor(2) as pool:
        readers = [pool.submit(lambda at=at: [one.pts for _, one in buffer.read(at)]) for at in (0, 2)]
        with buffer.changed:
            assert buffer.changed.wait_for(lambda: buffer.requested == 2, 30)
        for number in range(4):
            buffer.add(packet(number))
        buffer.finish()
        assert [one.result(30) for one in readers] == [[0, 1, 2, 3], [2, 3]]
    buffer.add(packet(4))
    assert buffer.end == 4


def test_it_is_full_only_past_both_limits_and_has_room_again_once_read(monkeypatch):
    monkeypatch.setattr(packet_buffer, "MEMORY_BYTES", 150)
    monkeypatch.setattr(packet_buffer, "SPOOL_BYTES", 450)
    buffer, states = PacketBuffer(), []
    for number in range(7):
        buffer.add(packet(number))
        states.append(buffer.is_spooling + buffer.is_nearly_full + buffer.is_full)
    assert states == [0, 1, 1, 1, 1, 2, 3]
    buffer.close()
    assert (buffer.is_spooling, buffer.is_nearly_full) == (False, False)


def test_a_recorder_whose_pipe_cannot_be_closed_says_so_instead_of_hanging():
    class FailsToClose(io.FileIO):
        def close(self):
            if not self.closed:
                super().close()
                raise OSError("cannot close")

    location = locate(Pipe("/dev/null", FailsToClose(write("a.mkv", scene(2)))), InputOptions())
    recorder = Recorder(Demuxer(location, None, 1))
    assert recorder.buffer.get(2, timeout=30) is None
    with pytest.raises(OSError, match="cannot close"):
        list(recorder.play())
