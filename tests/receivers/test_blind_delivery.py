"""What both blind receivers do once they have the offsets, and with frames that are not theirs."""

import numpy as np
import pytest
from gnuradio import arraysync
from gnuradio.arraysync import FrameFormat
from gnuradio.arraysync.receivers.ofdma.receiver import symbols_given_offsets

from support.flowgraphs import frame_source, run_receiver
from support.ofdma import ANGLES, cluster_frames, multipath_frames
from support.signals import error_rate, noise

PATHS = (2, 2, 12, 12)


class Setup:
    """A receiver with a link for it. The paper's methods are told the counts."""

    def __init__(self, name, method):
        self.name, self.method, self.interleaved = name, method, name == "interleaved"
        self.told = method != "auto"
        self.antennas = 8 if self.interleaved else 4

    def format(self, **changes):
        return FrameFormat.preset(
            self.name, **{"data_symbols": 8 if self.interleaved else 24, **changes}
        )

    def arguments(self, fmt):
        counts = (PATHS if self.interleaved else 2) if self.told else None
        return fmt, 8 if self.interleaved else arraysync.LinearArray(4), counts, self.method

    def receiver(self, fmt, **options):
        kind = arraysync.InterleavedReceiver if self.interleaved else arraysync.CfoDoaReceiver
        return kind(*self.arguments(fmt), **options)

    def link(self, fmt, frames, **options):
        rng = np.random.default_rng(1)
        if self.interleaved:
            return multipath_frames(fmt, frames, PATHS, rng, **options)
        return cluster_frames(fmt, frames, ANGLES[2], rng, **options)


@pytest.fixture(
    params=["interleaved auto", "interleaved gmle", "cfo-doa auto", "cfo-doa rank-reduction"]
)
def setup(request):
    return Setup(*request.param.split())


@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 20), ("qpsk", 12), ("qam16", 22)])
def test_symbols_are_as_good_as_with_the_true_offsets(setup, modulation, snr_db):
    fmt = setup.format(training_symbols=1, modulation=modulation)
    frames, cfo, sent = setup.link(fmt, 40 if setup.interleaved else 8, snr_db=snr_db)
    receiver = setup.receiver(fmt)
    symbols = receiver.process(frames).symbols
    known = error_rate(symbols_given_offsets(receiver, frames, cfo), sent, modulation)
    assert known < (1e-3 if snr_db == 20 else 0.02)
    assert error_rate(symbols, sent, modulation) <= max(2 * known, 1e-3)
    assert not symbols[sent == 0].any()


def test_without_noise_or_training_each_carrier_is_its_symbols_times_one_gain(setup):
    fmt = setup.format()
    frames, cfo, sent = setup.link(fmt, 3, snr_db=300)
    result = setup.receiver(fmt).process(frames * 1e-9)
    assert result.symbols is None
    np.testing.assert_allclose(result.cfo, cfo, atol=2e-4)
    gains = np.mean(result.carriers * sent.conj(), axis=2, keepdims=True)
    np.testing.assert_allclose(result.carriers, gains * sent, atol=0.03)
    np.testing.assert_allclose(np.square(np.abs(gains)).sum(axis=-1), 16, rtol=0.01)


@pytest.mark.parametrize("turns", [True, False])
def test_training_over_the_whole_band(setup, turns):
    document = setup.format(channel_taps=12).to_dict()
    for k, user in enumerate(document["users"]):
        training = np.zeros((4 if turns else 2, 64, 2))
        own = training[k] if turns else training
        own[:] = np.random.default_rng(k).choice([-0.7, 0.7], own.shape)
        user["training"] = training
    fmt = FrameFormat.from_dict(document)
    frames, _, sent = setup.link(fmt, 3, snr_db=28)
    assert error_rate(setup.receiver(fmt).process(frames).symbols, sent, "qpsk") < 1e-3


def test_a_silent_user_gets_nan_and_spoils_no_other(setup):
    fmt = setup.format(training_symbols=1)
    frames, cfo, sent = setup.link(fmt, 4, powers_db=[0, 0, -300, -10], snr_db=30)
    result, heard = setup.receiver(fmt).process(frames), [0, 1, 3]
    assert result.valid.all()
    for field in (result.cfo, result.snr_db, result.symbols, result.carriers):
        assert np.isnan(field[:, 2]).all()
    np.testing.assert_allclose(result.cfo[:, heard], cfo[:, heard], atol=0.02)
    assert error_rate(result.symbols[:, heard], sent[:, heard], "qpsk") < 2e-3


def test_uneven_antennas_dc_and_clock_offset(setup):
    fmt, rng = setup.format(training_symbols=1), np.random.default_rng(2)
    frames, cfo, sent = setup.link(fmt, 4, snr_db=25)
    # Band-limited delays of up to 2 samples, growing by 20 ppm.
    times = np.arange(fmt.frame_len)
    for m, delay in enumerate(rng.permutation(np.linspace(0, 2, setup.antennas))):
        pulses = np.sinc(times[:, None] * (1 - 20e-6) - delay - times).astype(np.float32)
        frames[..., m] = frames[..., m] @ pulses.T * 10 ** (-m / (2 * setup.antennas - 2))
    setup.told = False  # Delays between samples add paths.
    result = setup.receiver(fmt).process(frames + noise(rng, setup.antennas, 0.05))
    np.testing.assert_allclose(result.cfo, cfo, atol=0.002 if setup.method == "auto" else 0.05)
    assert error_rate(result.symbols, sent, "qpsk") < 0.01


def test_other_signals_give_invalid_frames(setup):
    fmt, rng = setup.format(), np.random.default_rng(3)
    shape, times = (4, fmt.frame_len, setup.antennas), np.arange(fmt.frame_len)[:, None]
    floor, signatures = noise(rng, shape, 0.01), noise(rng, (4, 1, setup.antennas))
    tones = np.exp(1j * rng.uniform(0, 6, (4, 1, 1)) * times) * signatures
    others = {
        "noise": floor,
        "a pure tone": tones,
        "a tone in noise": tones + floor,
        "one carrier": noise(rng, (4, fmt.frame_len, 1)) * signatures + floor,
        "longer symbols": setup.link(setup.format(fft_len=128), 4)[0],
        "half a symbol late": np.roll(setup.link(fmt, 4)[0], 40, axis=1),
    }
    for name, frames in others.items():
        result = setup.receiver(fmt).process(frames)
        assert not result.valid.any(), name
        assert np.isnan(result.cfo).all()


@pytest.mark.parametrize("kind", ["scattered", "blocks"])
def test_another_carrier_assignment_gives_invalid_frames(setup, kind):
    fmt = setup.format()
    document = fmt.to_dict()
    bins = np.arange(64) if kind == "blocks" else np.random.default_rng(5).permutation(64)
    for user, own in zip(document["users"], bins.reshape(4, -1), strict=True):
        user["data_carriers"] = own
    frames, _, _ = setup.link(FrameFormat.from_dict(document), 30 if setup.interleaved else 8)
    assert setup.receiver(fmt).process(frames).valid.mean() < 0.1


def test_a_changing_channel_gives_offsets_but_no_symbols():
    setup = Setup("cfo-doa", "auto")
    fmt = setup.format(training_symbols=1)
    frames, cfo, _ = setup.link(fmt, 3, static=False)
    result = setup.receiver(fmt).process(frames)
    np.testing.assert_allclose(result.cfo, cfo, atol=0.01)
    assert np.isnan(result.symbols).all()
    assert np.isfinite(result.carriers).all()


def test_a_frame_does_not_depend_on_its_batch_or_on_threads(setup):
    fmt = setup.format(training_symbols=1)
    frames = np.concatenate(
        [setup.link(fmt, 3)[0], setup.link(fmt, 2, powers_db=[0, 0, 0, -300], snr_db=12)[0]]
    )
    frames[1] = noise(np.random.default_rng(4), frames.shape[1:])
    together, threaded = setup.receiver(fmt).process(frames), setup.receiver(fmt, threads=2)
    threaded._batch_samples = 1
    for name, values in threaded.process(frames).arrays():
        np.testing.assert_array_equal(values, getattr(together, name), name)
    empty = dict(threaded.process(frames[:0]).arrays())
    assert {n: (v.shape[1:], v.dtype) for n, v in together.arrays()} == {
        n: (v.shape[1:], v.dtype) for n, v in empty.items()
    }


def test_frames_under_different_models_share_a_batch():
    setup = Setup("cfo-doa", "auto")
    fmt = setup.format()
    links = [{}, {"static": False}, {"snr_db": 3}, {"powers_db": [-300, 0, -300, -300]}]
    frames = np.concatenate([setup.link(fmt, 2, **options)[0] for options in links])
    receiver = setup.receiver(fmt)
    together = receiver.process(frames)
    assert together.static[:4].tolist() == [True, True, False, False]
    for f, frame in enumerate(frames):
        for name, values in receiver.process(frame).arrays():
            np.testing.assert_array_equal(values[0], getattr(together, name)[f], name)


def test_tracking_averages_and_follows_a_jump():
    setup = Setup("interleaved", "gmle")
    fmt, cfo = setup.format(), np.repeat([[0.1, -0.2, 0.3, 0], [0.1, 0.2, 0.3, 0]], 30, axis=0)
    frames, _, _ = setup.link(fmt, 60, cfo=cfo)
    alone, tracked = (setup.receiver(fmt, track=on).process(frames).cfo for on in (False, True))
    assert np.std(tracked - cfo) < 0.6 * np.std(alone - cfo)
    assert np.abs(tracked - cfo).max() < 0.015


@pytest.mark.parametrize("name", ["interleaved", "cfo-doa"])
@pytest.mark.parametrize("training", [0, 1])
def test_the_block_streams_symbols_or_else_carriers(name, training):
    setup = Setup(name, "auto")
    fmt = setup.format(training_symbols=training)
    frames, _, _ = setup.link(fmt, 2)
    block = getattr(arraysync.blocks, f"{name.replace('-', '_')}_receiver")(*setup.arguments(fmt))
    estimates, sinks = run_receiver([frame_source(frames, 500), block], 4)
    result = setup.receiver(fmt).process(frames)
    np.testing.assert_array_equal([estimate["cfo"] for estimate in estimates], result.cfo)
    grid = result.symbols if training else result.carriers
    for k, sink in enumerate(sinks):
        np.testing.assert_array_equal(
            sink.data(), grid[:, k][..., fmt.users[k].data_carriers].ravel()
        )
