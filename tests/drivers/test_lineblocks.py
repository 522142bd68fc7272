import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.drivers.wire import block, read, split, view


def firsts(blocks):
    return [int(found.stamps["counter"][0]) for found in blocks]


@given(st.integers(0, 7), st.booleans(), st.integers(8, 16), st.sampled_from([1, 3, 10, 512]), st.lists(st.integers()))
def test_every_shape_of_block_arrives_intact_however_it_is_split(index, bil, bits, bands, cuts):
    sent = [block(first, 3, index, bil, bits, 5, bands) for first in (0, 3)]
    blocks, reader = read([view(pixels=5, bands=bands)] * 8, *split(sent[0][0] + sent[1][0], cuts))
    assert firsts(blocks) == [0, 3] and reader.damaged == 0
    for found, (_, samples) in zip(blocks, sent, strict=True):
        assert (found.view, found.bil, found.bits, found.samples.dtype) == (index, bil, bits, samples.dtype)
        assert np.array_equal(found.samples, samples)


@pytest.mark.parametrize("bits", [8, 12, 16])
def test_a_block_cut_at_any_byte_is_dropped_and_costs_no_other(bits):
    before, cut, short, after = (block(n, lines, bits=bits)[0] for n, lines in [(0, 4), (4, 4), (8, 1), (9, 4)])
    for kept in range(1, len(cut)):
        blocks, reader = read([view()], before + cut[:kept] + short + after)
        assert (firsts(blocks), reader.damaged > 0) == ([0, 8, 9], True), kept


@pytest.mark.parametrize("end", [b"S", b"SWL1", b"SWL1\0\1"])
def test_samples_that_spell_the_magic_are_still_samples(end):
    data = block(0, bits=8)[0][: -len(end)] + end
    blocks, reader = read([view()], data, data)
    assert (firsts(blocks), reader.damaged) == ([0, 0], 0)


@given(st.binary(min_size=1, max_size=99), st.lists(st.integers()))
def test_junk_between_blocks_costs_no_line(junk, cuts):
    blocks, reader = read([view()], *split(block(0)[0] + junk + block(4)[0], cuts))
    assert firsts(blocks) == [0, 4] and reader.damaged


@pytest.mark.parametrize(
    "wrong, words",
    [
        (block(0, pixels=21)[0], "21 pixels in 3 bands for the view nadir, but the configuration says 20 in 3"),
        (block(0, index=2)[0], "view index 2"),
        (b"SWL1" + struct.pack("<4B2HI", 1, 0, 16, 0, 512, 65535, 65536), "over the limit of 256 MiB"),
        (b"SWL1" + struct.pack("<4B2HI", 0, 0, 17, 0, 3, 1, 20), "17 bits"),
    ],
    ids=["size", "view", "length", "bits"],
)
def test_a_block_that_disagrees_with_the_configuration_is_counted_and_explained(wrong, words):
    blocks, reader = read([view(), view("huge", 65536, 512)], wrong + block(4, 0)[0] + block(4)[0])
    assert (firsts(blocks), reader.damaged) == ([4], 1)
    assert words in reader.last_fault
