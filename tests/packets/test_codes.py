import binascii

import numpy as np
import pytest
from gnuradio.arraysync.links import convolutional
from gnuradio.arraysync.links.crc import Crc, add_crc32, has_crc32
from hypothesis import given
from hypothesis import strategies as st

from support import wifi

PATTERNS = {"1/2": "11", "2/3": "1110", "3/4": "111001", "5/6": "1110011001"}


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


@given(st.binary(max_size=80), st.integers(0, 0xFFFF))
def test_crc_agrees_with_the_standard_library(data, initial):
    assert Crc(16, 0x1021, initial)(bits_of(data)) == binascii.crc_hqx(data, initial)


def test_a_block_with_its_crc_leaves_no_remainder():
    crc, bits = Crc(24, 0x864CFB), np.random.default_rng(0).integers(2, size=(5, 77), dtype="u1")
    assert crc(bits).all()
    assert not crc(np.hstack([bits, crc.bits(bits)])).any()


def test_crc32_refuses_a_changed_or_empty_block():
    block = add_crc32(b"123456789")
    assert block[-4:] == bytes.fromhex("2639f4cb")
    assert has_crc32(block)
    assert not any(map(has_crc32, [b"0" + block[1:], bytes(4), bytes(20), b""]))


@pytest.mark.parametrize("rate", convolutional.RATES)
def test_code_is_that_of_802_11_and_corrects_errors(rate):
    rng = np.random.default_rng(1)
    bits = rng.integers(2, size=(20, 301), dtype=np.uint8)
    coded = convolutional.encode(bits, rate)
    assert (coded[0] == wifi.encode(np.pad(bits[0], (0, 6)), PATTERNS[rate])).all()
    soft = 1 - 2.0 * coded + 0.36 * rng.standard_normal(coded.shape)
    assert ((soft < 0) != coded).sum() > 10
    places = rng.permutation(coded.shape[1])
    received = np.empty(soft.shape, np.float32)
    received[:, places] = soft
    sources = convolutional.depuncturing(rate, 307, places)
    for scale in (1e-6, 1, 10):
        assert (convolutional.Viterbi()(received * np.float32(scale), sources) == bits).all()


def test_faint_bits_still_count_beside_very_sure_ones():
    rng = np.random.default_rng(3)
    bits = rng.integers(2, size=(20, 300), dtype=np.uint8)
    coded = convolutional.encode(bits, "5/6")
    llrs = ((1 - 2.0 * coded) * rng.choice([10, 1e4], coded.shape)).astype(np.float32)
    sources = convolutional.depuncturing("5/6", 306, np.arange(coded.shape[1]))
    assert (convolutional.Viterbi()(llrs, sources) == bits).all()


def test_frames_of_different_lengths_share_a_batch():
    rng, lengths = np.random.default_rng(2), np.array([200, 1, 57])
    sent = [rng.integers(2, size=(1, n), dtype=np.uint8) for n in lengths]
    llrs = np.zeros((5, 412), np.float32)
    for row, bits in zip(llrs, sent, strict=False):
        row[: 2 * bits.size + 12] = 1 - 2.0 * convolutional.encode(bits, "1/2")
    llrs[3] = np.nan
    sources = convolutional.depuncturing("1/2", 206, np.arange(412))
    decoded = convolutional.Viterbi()(llrs, sources, np.array([*lengths, 200, 200]))
    for row, bits in zip(decoded, sent, strict=False):
        assert (row[: bits.size] == bits).all()
