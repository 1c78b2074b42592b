import numpy as np
import pytest
from gnuradio import arraysync, digital
from gnuradio.arraysync import FrameFormat, Transmitter
from gnuradio.arraysync.waveform.constellation import MODULATIONS, constellation
from gnuradio.arraysync.waveform.presets import PRESETS
from hypothesis import given
from hypothesis import strategies as st

from support.signals import noise, ofdm_frames, points


@pytest.mark.parametrize("name", PRESETS)
def test_samples_equal_an_independent_modulator(name):
    fmt = FrameFormat.preset(name)
    expected, grid = ofdm_frames(fmt, 2, np.random.default_rng(0))
    np.testing.assert_allclose(Transmitter(fmt).modulate(grid), expected, atol=2e-6)


@given(data=st.binary(min_size=1, max_size=200), modulation=st.sampled_from(MODULATIONS))
def test_bytes_come_back(data, modulation):
    fmt = FrameFormat.preset("wifi", users=2, data_symbols=2, modulation=modulation)
    grid = Transmitter(fmt).grid([b"x", data])
    assert fmt.constellation.to_bytes(grid[:, 1][..., fmt.users[1].data_carriers]).startswith(data)
    assert (grid[..., [-21, -7, 7, 21]] == [1, 1, 1, -1]).all()


@pytest.mark.parametrize("name", MODULATIONS)
def test_decisions_are_the_nearest_points_and_gr_digital_agrees(name):
    soft, grid = noise(np.random.default_rng(0), 300, 2), points(name)
    nearest = grid[np.abs(soft[:, None] - grid).argmin(axis=1)]
    np.testing.assert_allclose(constellation(name).nearest(soft), nearest, atol=1e-6)
    decoders = [arraysync.blocks.constellation(FrameFormat.preset("hst", modulation=name))]
    if stock := {"bpsk": "bpsk", "qpsk": "qpsk", "psk8": "8psk", "qam16": "16qam"}.get(name):
        decoders.append(getattr(digital, f"constellation_{stock}")())
    for decoder in decoders:
        values = [decoder.decision_maker_v([complex(symbol)]) for symbol in soft]
        assert values == list(constellation(name).decide(soft))


def test_a_payload_for_each_user_is_required():
    with pytest.raises(arraysync.InputError, match="4 payload"):
        Transmitter("uplink").grid([b"only one"])
