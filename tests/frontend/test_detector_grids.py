"""The detector on any resource grid."""

import numpy as np
import pytest
from gnuradio.arraysync import FrameDetector, FrameFormat, InputError, Recording

from support.resource_grids import GRIDS, grid_frames, staggered, wifi_packet
from support.signals import noise
from support.streams import in_pieces, stream

CHANNEL = {"snr_db": 16, "cfo": (-0.3, 0.3), "taps": 4}
ONE_OF_EACH_KIND = ["staggered", "data before training", "turns amid data", "four pilots alone"]


@pytest.mark.parametrize("gaps", [(0, 0), (0, 400)])
@pytest.mark.parametrize("name", GRIDS)
def test_every_frame_is_found_and_cut_inside_its_prefixes(name, gaps):
    fmt = GRIDS[name]
    taps = min(fmt.channel_taps, 4)
    # Found by its prefixes, which cancel on two antennas if the users are half a spacing apart.
    cfo = (-0.15, 0.15) if name == "two users with two pilots each" else CHANNEL["cfo"]
    samples, starts, _ = stream(fmt, 2, 10, gaps=gaps, **CHANNEL | {"taps": taps, "cfo": cfo})
    found = FrameDetector(fmt, 2).detect(samples)
    assert len(found) == len(starts)
    lead = starts - found.cut
    assert np.mean((lead >= 0) & (lead + taps - 1 <= fmt.cp_len)) >= 0.9


@pytest.mark.parametrize("seed", range(3))
def test_staggered_pilots_time_a_channel_that_fills_the_taps(seed):
    samples, starts, _ = stream(staggered(), 2, 20, seed, **CHANNEL | {"taps": 8})
    np.testing.assert_allclose(
        FrameDetector(staggered(), 2).detect(samples).cut, starts - 1, atol=2
    )


@pytest.mark.parametrize("name", ONE_OF_EACH_KIND)
def test_pieces_make_no_difference(name):
    fmt = GRIDS[name]
    samples, _, _ = stream(fmt, 2, 4, gaps=(0, 2000), **CHANNEL)
    detector = FrameDetector(fmt, 2)
    whole = in_pieces(detector, samples, [])
    assert len(whole["start"]) == 4
    np.testing.assert_equal(in_pieces(detector, samples, range(1, len(samples), 97)), whole)


@pytest.mark.parametrize("name", ONE_OF_EACH_KIND)
def test_neither_noise_nor_the_same_symbols_without_their_reference_make_a_frame(name):
    fmt, rng = GRIDS[name], np.random.default_rng(0)
    cells = fmt.data | (fmt.reference != 0)
    other = FrameFormat.from_grid(0 * cells, cells, fmt.cp_lens)
    samples = grid_frames(other, 10, rng)[0].sum(axis=2).reshape(-1, 1) * noise(rng, 2)
    samples = np.concatenate([samples, noise(rng, (50_000, 2))])
    assert len(FrameDetector(fmt, 2).detect(samples)) == 0


def test_a_grid_with_nothing_to_find_it_by_is_refused():
    data = np.ones((1, 2, 64), bool)
    with pytest.raises(InputError, match="add training or pilots, or give start and period"):
        FrameDetector(FrameFormat.from_grid(0 * data, data, [5, 4]), 2)


@pytest.mark.parametrize(
    ("rate", "modulation", "symbols", "count", "first"),
    [(6, "bpsk", 47, 20, [179, 4442, 5381]), (24, "qam16", 12, 19, [171, 1600, 2470])],
)
def test_real_wifi_packets_with_their_pilot_signs(
    recordings, rate, modulation, symbols, count, first
):
    path = recordings / f"wifi/dot11a_{rate}mbps.dat"
    samples = Recording(path, datatype="ci16_le", antennas=1).read()
    header = FrameDetector(recordings / "wifi/signal-field.format.json", 1).detect(samples).start
    fmt = wifi_packet(modulation, symbols)
    found = FrameDetector(fmt, 1).detect(samples).start
    assert len(header) == count
    np.testing.assert_allclose(found[:3], first, atol=2)
    np.testing.assert_allclose(found, header[header + fmt.frame_len <= len(samples)], atol=1)
