import numpy as np
import pytest
from gnuradio import arraysync
from gnuradio.arraysync import FrameFormat, InputError, LinearArray, UplinkReceiver

from support.flowgraphs import frame_source, run_receiver, tag_values
from support.signals import noise
from support.uplink import FOUR, uplink

preset = FrameFormat.preset


def with_training(change):
    """Two users, the second of whom sends `change` of the first's training."""
    document = preset("uplink", users=2).to_dict()
    training = change(np.array(document["users"][0]["training"]) @ [1, 1j])
    document["users"][1]["training"] = np.stack([training.real, training.imag], axis=-1)
    return document


@pytest.mark.parametrize("method", UplinkReceiver.METHODS)
@pytest.mark.parametrize(
    ("fmt", "antennas", "message"),
    [
        (with_training(lambda x: x), 64, r"users\[0\] and users\[1\] have the same training.*own"),
        (with_training(lambda x: 2j * x * np.exp(-6j * np.pi * np.arange(64) / 64)), 8, "same"),
        (with_training(lambda x: x * (np.arange(64) % 8 == 0)), 8, r"users\[1\] trains on 8"),
        (preset("uplink", channel_taps=64), 128, "lower channel_taps"),
        (preset("uplink", channel_taps=16), 8, "more than the training supports.*add training"),
        (preset("uplink"), 3, "4 users share a carrier.*add antennas"),
        (preset("interleaved"), 8, "needs training"),
        (preset("uplink", fft_len=8192, channel_taps=1000), 8, "too large"),
    ],
)
def test_unsolvable_formats_are_refused(fmt, antennas, message, method):
    with pytest.raises(InputError, match=message):
        UplinkReceiver(fmt, LinearArray(antennas), method=method)


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="LinearArray"):
        UplinkReceiver("uplink", 8)
    with pytest.raises(InputError, match="spread"):
        UplinkReceiver("uplink", LinearArray(8), spread=-1)


def mixed_frames(fmt, antennas):
    """Easy and hard frames, a silent user and noise, which each take their own path."""
    angles = (30, 36, 120, 150)[: len(fmt.users)]
    first = np.arange(len(angles)) == 0
    parts = [
        uplink(fmt, antennas, angles, snr_db, 2, seed, power_db=power_db * first, delay=delay)[0]
        for seed, (snr_db, power_db, delay) in enumerate(
            [(20, 0, 0), (10, 20, 0.5), (0, 0, 0), (20, -300, 0)]
        )
    ]
    return np.concatenate([*parts, noise(np.random.default_rng(0), parts[0].shape)])


@pytest.mark.parametrize("track", [False, True])
@pytest.mark.parametrize("method", UplinkReceiver.METHODS)
@pytest.mark.parametrize(
    ("fmt", "antennas"), [(preset("uplink"), 20), (preset("wifi", users=2, data_symbols=5), 3)]
)
def test_a_frame_does_not_depend_on_its_batch(fmt, antennas, method, track):
    frames = mixed_frames(fmt, antennas)
    receiver = UplinkReceiver(fmt, LinearArray(antennas), method=method, track=track)
    together = receiver.process(frames)
    receiver.reset()
    alone = [receiver.process(frame) for frame in frames]
    empty = receiver.process(frames[:0])
    for name, values in together.arrays():
        np.testing.assert_array_equal(values, [getattr(one, name)[0] for one in alone], name)
        assert getattr(empty, name).shape == (0, *values.shape[1:])
        assert getattr(empty, name).dtype == values.dtype


@pytest.mark.parametrize("method", ["auto", "fs-beam"])
def test_tracking_averages_steady_offsets_and_follows_a_jump(method):
    fmt = preset("uplink", users=2, data_symbols=1, modulation="qpsk")
    steady, truth = uplink(fmt, 16, (60, 120), 3, 200, cfo=(0.1, -0.3))
    jumped, _ = uplink(fmt, 16, (60, 120), 3, 1, cfo=(-0.2, -0.3))
    plain, tracked = (
        UplinkReceiver(fmt, LinearArray(16), method=method, track=track).process(
            np.concatenate([steady, jumped])
        )
        for track in (False, True)
    )
    before, after = (np.mean((r.cfo[20:-1] - truth.cfo[20:]) ** 2) for r in (plain, tracked))
    assert after < 0.6 * before
    np.testing.assert_allclose(tracked.cfo[-1], (-0.2, -0.3), atol=0.03)


def test_the_block_gives_one_stream_a_user_and_zeros_for_a_silent_one():
    fmt = preset("uplink")
    frames, truth = uplink(fmt, 32, FOUR, 25, 3, power_db=(0, 0, -300, 0))
    block = arraysync.blocks.uplink_receiver(fmt, LinearArray(32), sample_rate=64e3)
    estimates, sinks = run_receiver([frame_source(frames, 200), block], 4)
    heard = [0, 1, 3]
    for name, expected, tolerance in (
        ("cfo_hz", 1e3 * truth.cfo, 1),
        ("snr_db", 25 + 0 * truth.cfo, 4),
    ):
        values = np.array([estimate[name] for estimate in estimates])
        np.testing.assert_allclose(values[:, heard], expected[:, heard], atol=tolerance)
        assert np.isnan(values[:, 2]).all()
    np.testing.assert_allclose(np.ravel(estimates[0]["doa"])[heard], truth.doa[0, heard], atol=3)
    for k in heard:
        np.testing.assert_allclose(sinks[k].data(), truth.symbols[:, k].ravel(), atol=0.3)
    assert not np.any(sinks[2].data())
    assert [valid for _, valid in tag_values(sinks[2], "valid")] == [False] * 3
