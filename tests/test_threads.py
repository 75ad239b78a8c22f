"""Reading ahead on a thread."""

import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrqc.threads import ReadAhead


@given(count=st.integers(0, 40), burst=st.integers(1, 8), more=st.integers(0, 4))
def test_all_items_come_in_order_and_then_the_error_whatever_the_burst(count, burst, more):
    def items():
        yield from range(1, count + 1)
        raise KeyError

    ahead, read = ReadAhead("test", items(), burst + more, burst), []
    with pytest.raises(KeyError):
        read.extend(iter(lambda: ahead.peek(10) and next(ahead), None))
    assert read == list(range(1, count + 1))


def test_after_its_head_start_it_makes_no_more_until_there_is_room_for_a_burst():
    made = []
    ahead = ReadAhead("test", (made.append(k) or k for k in range(1, 99)), 6, 4, head_start=3)

    def settles_at(count):
        deadline = time.monotonic() + 10
        while len(made) < count and time.monotonic() < deadline:
            time.sleep(0.01)
        time.sleep(0.05)
        return len(made) == count

    assert settles_at(9)
    assert [next(ahead) for _ in range(6)] == [1, 2, 3, 4, 5, 6]
    assert settles_at(9)
    next(ahead)
    assert settles_at(13)
    ahead.close()
