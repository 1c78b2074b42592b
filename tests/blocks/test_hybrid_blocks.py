from functools import cache

import numpy as np
import pmt
import pytest
from gnuradio import arraysync, blocks, gr

from support.flowgraphs import messages, snapshot_source, tag, tag_values
from support.mmwave import rate_share, scattered_channel, sweep

FORMAT = arraysync.FrameFormat.preset("mmwave")
SCHEDULE = arraysync.TrainingSchedule(16, 8, 4, 2, frames=24)
PERIOD = FORMAT.frame_len + 64


@cache
def three_sweeps(cfo=0.31):
    rng = np.random.default_rng(0)
    taps = scattered_channel(rng, 8, 16, rays=6)
    return sweep(FORMAT, SCHEDULE, taps, rng, 15, cfo, sweeps=3), np.fft.fft(taps, 256, axis=0)


def run(*chain, **options):
    """The messages and the estimates of an estimator at the end of `chain`."""
    estimator, estimates = arraysync.blocks.compressive_estimator(FORMAT, SCHEDULE, **options), []
    estimator.on_estimate(lambda _, estimate: estimates.append(estimate))
    top, store = gr.top_block(), blocks.message_debug()
    top.connect(*chain, estimator)
    top.msg_connect(estimator, "channel", store, "store")
    top.run()
    assert estimator.error is None
    assert estimator.estimate is estimates[-1]
    return messages(store), estimates


def detected(stream, tags=(), chunk=None, **options):
    return run(snapshot_source(stream, tags, chunk), gap=64, **options)


def test_the_transmitter_announces_each_frames_beams():
    transmitter = arraysync.blocks.training_transmitter(FORMAT, SCHEDULE, gap=64, sweeps=2)
    top, sink, store = gr.top_block(), blocks.vector_sink_c(), blocks.message_debug()
    top.connect(transmitter, sink)
    top.msg_connect(transmitter, "schedule", store, "store")
    top.run()
    said = messages(store)
    assert [(m["start"], PERIOD) for m in said] == tag_values(sink, "packet_len")
    assert [m["step"] for m in said] == 2 * list(range(24))
    for name in ("transmit_codes", "receive_codes", "subarrays"):
        assert np.array_equal(said[30][name], getattr(SCHEDULE, name)[6])
    assert np.array_equal(sink.data()[PERIOD:][:64], FORMAT.preamble_samples)


def test_missed_frames_shift_nothing_whatever_the_chunks():
    stream, channel = three_sweeps()
    stream = stream.copy()
    for frame in (0, 5, 23, 24, 40, 71):
        stream[frame * PERIOD :][:PERIOD] = 0
    said, estimates = detected(stream)
    assert [(m["sweep"], m["frames"]) for m in said] == [(0, 21), (1, 22), (2, 23)]
    assert min(rate_share(channel, estimate, 15) for estimate in estimates) > 0.95
    assert np.array_equal(said[1]["doa"], estimates[1].doa)
    again = detected(stream, chunk=997)[1]
    assert all(np.array_equal(a.channel, b.channel) for a, b in zip(again, estimates, strict=True))


def test_a_wide_offset():
    stream, channel = three_sweeps(2.4)
    said, estimates = detected(stream[: 24 * PERIOD], max_cfo=3)
    assert said[0]["cfo"] == pytest.approx(2.4, abs=1e-3)
    assert rate_share(channel, estimates[0], 15) > 0.95


def test_an_overflow_shifts_nothing():
    (stream, channel), at, lost = three_sweeps(), 8 * PERIOD + 500, 2 * PERIOD + 501
    times = [
        tag(index, "rx_time", pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(count / 1e6)))
        for index, count in ((0, 0), (at, at + lost))
    ]
    tags = [*times, tag(0, "rx_rate", 1e6)]
    said, estimates = detected(np.delete(stream, slice(at, at + lost), axis=0), tags)
    assert [m["frames"] for m in said] == [21, 24, 24]
    assert min(rate_share(channel, estimate, 15) for estimate in estimates) > 0.95


def test_a_retune_costs_what_came_before_it_in_its_sweep():
    stream, _ = three_sweeps()
    tags = [tag(at * PERIOD - 32, "rx_freq", hz) for at, hz in ((1, 1e9), (30, 2e9), (60, 2e9))]
    assert [m["frames"] for m in detected(stream, tags)[0]] == [23, 18, 24]


def test_the_origin_is_followed_beyond_half_a_period():
    stream, channel = three_sweeps()
    late = np.concatenate(
        [np.pad(part, ((500, 0), (0, 0))) for part in np.split(stream[: 72 * PERIOD], 3)]
    )
    estimates = detected(late)[1]
    lateness = [e.origin - 24 * PERIOD * number for number, e in enumerate(estimates)]
    assert lateness == pytest.approx([500, 1000, 1500], abs=10)
    assert min(rate_share(channel, estimate, 15) for estimate in estimates) > 0.95


def test_live_keeps_the_first_sweep():
    stream, channel = three_sweeps()
    said, estimates = detected(stream, live=True)
    assert said[0]["sweep"] == 0
    assert min(rate_share(channel, estimate, 15) for estimate in estimates) > 0.95


def test_the_whole_emulated_link():
    model = arraysync.HybridModel(SCHEDULE, cfo=-0.2, clusters=2, rays=3)
    said, _ = run(
        arraysync.blocks.training_transmitter(FORMAT, SCHEDULE, gap=64, sweeps=2),
        arraysync.blocks.channel_emulator(FORMAT, model, 15),
        gap=64,
    )
    assert [m["cfo"] for m in said] == pytest.approx([-0.2, -0.2], abs=3e-4)
    assert min(m["explained"] for m in said) > 0.9
