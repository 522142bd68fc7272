"""What holds for every decoder in the protocol table, and for the line stream."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.drivers.samples import DECODERS, SAMPLES, stream
from tests.drivers.wire import split

every_decoder = pytest.mark.parametrize("name", DECODERS)
cuts = st.lists(st.integers(0, 9999), max_size=30)


@st.composite
def damaged(draw, data):
    """`data` with bits flipped, and runs lost, repeated, overwritten or inserted."""
    for _ in range(draw(st.integers(1, 5))):
        start, stop = sorted(draw(st.integers(0, len(data))) for _ in range(2))
        junk, flipped = draw(st.binary(max_size=40)), bytes(b ^ 1 << stop % 8 for b in data[start : start + 1])
        lost, repeated = data[stop:], data[start:stop] + data[start:]
        rests = [flipped + data[start + 1 :], lost, repeated, junk + data[start + len(junk) :], junk + data[start:]]
        data = data[:start] + draw(st.sampled_from(rests))
    return data


@every_decoder
def test_every_decoder_has_a_sample_that_survives_arriving_byte_by_byte(name):
    data = stream(name, range(3))
    records, damage = DECODERS[name](data)
    assert len(set(records)) >= 3 and not damage
    assert DECODERS[name](*(data[at : at + 1] for at in range(len(data)))) == (records, 0)


@every_decoder
@settings(max_examples=150)
@given(st.data(), cuts)
def test_even_damaged_input_gives_the_same_records_however_it_is_split(name, data, cuts):
    sent = data.draw(damaged(stream(name, range(4))))
    assert DECODERS[name](*split(sent, cuts)) == DECODERS[name](sent)


@every_decoder
@settings(max_examples=150)
@given(st.data(), cuts)
def test_after_any_damage_the_next_seconds_arrive_whole(name, data, cuts):
    sent = stream(name, range(2)) + data.draw(damaged(stream(name, range(2, 5)))) + stream(name, range(5, 10))
    wanted = DECODERS[name](stream(name, range(6, 10)))[0]  # the second next to the damage may suffer with it
    assert DECODERS[name](*split(sent, cuts))[0][-len(wanted) :] == wanted


@every_decoder
def test_no_flipped_bit_in_a_header_holds_up_later_frames(name):
    wanted, after = DECODERS[name](stream(name, range(3, 5)))[0], stream(name, range(2, 5))
    for bit in range(16 * 8):
        second = bytearray(SAMPLES[name](1))
        second[bit // 8] ^= 1 << bit % 8
        assert DECODERS[name](SAMPLES[name](0) + second + after)[0][-len(wanted) :] == wanted, bit
