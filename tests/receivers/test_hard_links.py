"""Interference, motion, weak frames and any grid, on rays that share nothing with the emulator."""

import numpy as np
import pytest
from gnuradio import arraysync
from gnuradio.arraysync import Array, FrameFormat, HstReceiver, LinearArray, UplinkReceiver

from support.random_links import RECEIVERS, make_receiver
from support.rays import Rays, error_rates, line, ray_link
from support.resource_grids import GRIDS, staggered
from support.signals import points
from support.streams import interferer

WIFI = FrameFormat.preset("wifi")
trained = pytest.mark.parametrize("kind", [HstReceiver, UplinkReceiver])


def cluster(angle=60, **changes):
    return Rays(**{"angle": angle, "spread": 20, "count": 12, "length": 4, "delay": 1} | changes)


def block_format(blocks, fft_len=64, training=1, symbols=20, modulation="qpsk", taps=8):
    """Each user on its own `blocks` of carriers, with training on all of them."""
    rng = np.random.default_rng(0)
    reference = np.zeros((len(blocks), training + symbols, fft_len), complex)
    data = np.zeros(reference.shape, bool)
    for k, own in enumerate(blocks):
        reference[k, :training][:, own] = rng.choice(points("qpsk"), (training, len(own)))
        data[k, training:][:, own] = True
    return FrameFormat.from_grid(reference, data, fft_len // 4, modulation, taps)


@trained
@pytest.mark.parametrize("taps", [1, 3])
@pytest.mark.parametrize("width", [0, 0.03, 0.3, 1])
def test_an_interferer_15_db_above_the_user_is_rejected(kind, width, taps):
    rng = np.random.default_rng(1)
    link = ray_link(WIFI, line(4), [cluster(cfo_range=0.45)], 20, 20, rng)
    frames = link.frames + [interferer(rng, f.shape, 15, width, taps) for f in link.frames]
    result = kind(WIFI, LinearArray(4)).process(frames)
    assert result.valid.mean() >= 0.95
    assert error_rates(WIFI, result.symbols, link.sent)[result.valid].mean() <= 0.02
    assert np.nanmax(np.abs(result.cfo - link.cfo)) < 5e-3


def test_two_moving_users_on_1024_carriers():
    band = np.r_[-400:0, 1:401]
    fmt = block_format([band, band], 1024, 2, 12, "qam16", 24)
    users = [
        cluster(angle, spread=30, length=12, doppler=0.02, cfo_range=0.3) for angle in (60, 120)
    ]
    link = ray_link(fmt, line(8), users, 25, 3, np.random.default_rng(2))
    result = UplinkReceiver(fmt, LinearArray(8)).process(link.frames)
    assert error_rates(fmt, result.symbols, link.sent).mean() <= 0.02


@trained
def test_64_antennas_at_minus_12_db(kind):
    fmt = FrameFormat.preset("wifi", data_symbols=10)
    user = cluster(spread=5, length=2, cfo_range=0.45)
    link = ray_link(fmt, line(64), [user], -12, 20, np.random.default_rng(3))
    result = kind(fmt, LinearArray(64)).process(link.frames)
    assert result.valid.mean() >= 0.9
    assert np.nanmax(np.abs(result.cfo - link.cfo)) < 0.03
    assert (result.reason[result.valid] == "").all()


@trained
def test_staggered_pilots_give_the_offset_without_any_training_symbol(kind):
    fmt = staggered()
    link = ray_link(fmt, line(2), [cluster(cfo_range=0.3)], 16, 40, np.random.default_rng(4))
    result = kind(fmt, LinearArray(2)).process(link.frames)
    assert np.abs(result.cfo - link.cfo).max() < 3e-3


@pytest.mark.parametrize(
    ("grid", "name"),
    [
        (grid, name)
        for grid, fmt in GRIDS.items()
        for name in ["uplink", "hst", "mmwave"][: 3 if len(fmt.users) == 1 else 1]
    ],
)
def test_every_grid_is_received_or_refused_by_name(grid, name):
    fmt, array = GRIDS[grid], LinearArray(4)
    if "pilots alone" in grid or "two pilots" in grid or "few" in grid or "reference" in grid:
        with pytest.raises(arraysync.InputError, match="training"):
            make_receiver(name, fmt, array)
        return
    users = [
        cluster(50 + 70 * k, spread=8, length=2, cfo_range=0.25) for k in range(len(fmt.users))
    ]
    link = ray_link(fmt, line(4), users, 30, 4, np.random.default_rng(5))
    result = make_receiver(name, fmt, array).process(link.frames)
    assert list(result.reason) == [""] * 4
    np.testing.assert_allclose(result.cfo, link.cfo, atol=5e-3)
    assert error_rates(fmt, result.symbols, link.sent).max() < 0.01


@pytest.mark.parametrize("name", ["interleaved", "cfo-doa"])
def test_blind_receivers_take_scattered_pilots_and_unequal_prefixes(name):
    rng, band = np.random.default_rng(6), np.r_[-48:0, 1:49]
    reference, data = np.zeros((2, 16, 128), complex), np.zeros((2, 16, 128), bool)
    for k in range(2):
        own = band[band % 4 == 2 * k + 1]
        data[k][:, own] = True
        for row in range(1, 16, 4):
            reference[k, row, own[row // 4 % 2 :: 2]] = rng.choice(points("qpsk"), len(own) // 2)
    fmt = FrameFormat.from_grid(
        reference, data & (reference == 0), [20] + [16, 18] * 7 + [16], "qam16", 6
    )
    users = [cluster(angle, spread=5, length=2, cfo_range=0.4) for angle in (60, 120)]
    link = ray_link(fmt, line(4), users, 25, 6, rng)
    result = make_receiver(name, fmt, LinearArray(4)).process(link.frames)
    np.testing.assert_allclose(result.cfo, link.cfo, atol=2e-3)
    assert error_rates(fmt, result.symbols, link.sent).max() < 0.01


@pytest.mark.parametrize("training", [0, 1])
@pytest.mark.parametrize("snr_db", [10, 20])
def test_neighbouring_blocks_at_the_ends_of_the_range_are_right_or_flagged(training, snr_db):
    fmt = block_format(np.split(np.r_[-24:0, 1:25], 4), training=training)
    rng, wrong, right = np.random.default_rng(7), 0, 0
    for signs in rng.choice([-1, 1], (8, 4)):
        users = [Rays(40 + 30 * k, 3, 6, 0.5, 3, 0.49 * sign) for k, sign in enumerate(signs)]
        link = ray_link(fmt, line(4), users, snr_db, 4, rng)
        result = arraysync.CfoDoaReceiver(fmt, LinearArray(4)).process(link.frames)
        errors = np.abs(result.cfo - link.cfo)[result.reason == ""]
        wrong, right = wrong + (errors > 0.05).sum(), right + (errors < 0.05).sum()
    assert wrong == 0
    assert right > 0.5 * 128


@pytest.mark.parametrize("modulation", ["qpsk", "qam64"])
@pytest.mark.parametrize("snr_db", [8, 25])
@pytest.mark.parametrize("name", RECEIVERS)
def test_the_noise_variance_is_within_1_db_of_the_error(name, snr_db, modulation):
    band = np.r_[-24:0, 1:25]
    blocks = [band[band % 4 == k] for k in (0, 2)] if name in ("interleaved", "cfo-doa") else [band]
    fmt = block_format(blocks, training=2, modulation=modulation, taps=6)
    users = [cluster(60 + 60 * k, length=2, cfo_range=0.3) for k in range(len(blocks))]
    link = ray_link(
        fmt, line(4), users, snr_db + 6 * (modulation == "qam64"), 20, np.random.default_rng(8)
    )
    result = make_receiver(name, fmt, LinearArray(4)).process(link.frames)
    cells = (link.sent != 0) & result.valid[:, None, None, None]
    errors, stated = np.abs(result.symbols - link.sent)[cells] ** 2, result.noise_variance[cells]
    assert result.valid.mean() > 0.8
    assert abs(10 * np.log10(errors.mean() / stated.mean())) < 1
    assert abs(10 * np.log10(np.mean(errors / stated))) < 1


@trained
def test_any_planar_array_gives_symbols(kind):
    array = Array.circular(5, 0.28)
    link = ray_link(WIFI, array.positions, [Rays(200, cfo=0.2)], 20, 4, np.random.default_rng(9))
    result = kind(WIFI, array).process(link.frames)
    assert not error_rates(WIFI, result.symbols, link.sent).any()
    if kind is UplinkReceiver:
        np.testing.assert_allclose(result.doa, 200, atol=1)
    else:
        assert np.isnan(result.doppler).all()


@pytest.mark.parametrize("late", [6, 9.1, 12, 15])
@pytest.mark.parametrize("symbols", [2, 12])
def test_a_user_may_be_anywhere_inside_the_prefix(late, symbols):
    fmt = FrameFormat.preset("wifi", users=2, data_symbols=symbols)
    users = [Rays(60, delay=1 + late, cfo=0.1), Rays(110, delay=1, cfo=-0.2)]
    link = ray_link(fmt, line(4), users, 20, 6, np.random.default_rng(10))
    result = UplinkReceiver(fmt, LinearArray(4)).process(link.frames)
    np.testing.assert_allclose(result.cfo, link.cfo, atol=5e-3)
    assert not error_rates(fmt, result.symbols, link.sent).any()
