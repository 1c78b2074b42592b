import time

import numpy as np
import pmt
import pytest
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync import Calibration, InputError

from support.flowgraphs import messages, snapshot_source, tag, tag_values
from support.references import (
    DELAY,
    GAIN_DB,
    PHASE_DEG,
    degrees_apart,
    frames_on_air,
    reference,
    through_channels,
)
from support.signals import noise

TRUE = Calibration(gain_db=GAIN_DB[:4], phase_deg=PHASE_DEG[:4], delay=DELAY[:4], frequency_hz=1e9)


def run(block, samples, tags=(), chunk=None):
    """The output, its sink, and the status messages."""
    top, sink, status = gr.top_block(), blocks.vector_sink_c(4), blocks.message_debug()
    source = snapshot_source(samples, tags, chunk)
    top.connect(source, block, sink)
    top.msg_connect(block, "status", status, "store")
    top.run()
    assert block.error is None
    return np.reshape(sink.data(), (-1, 4)), sink, messages(status)


def received(kind, count, **channels):
    rng = np.random.default_rng(3)
    return through_channels(reference(kind, count, rng), 4, rng, 30, **channels)


@pytest.mark.parametrize(("count", "chunk"), [(5, None), (300, 1), (2000, 37), (70000, None)])
def test_every_sample_and_tag_comes_out_in_place(count, chunk):
    samples = received("noise", count)
    tags = [tag(at, "mark", pmt.from_uint64(at)) for at in (0, count // 2, count - 1)]
    out, sink, _ = run(arraysync.blocks.calibrator(4, TRUE), samples, tags, chunk)
    np.testing.assert_array_equal(out, TRUE.apply(samples))
    assert tag_values(sink, "mark") == [(made.offset, made.offset) for made in tags]
    assert sum(pmt.is_uint64(found.value) for found in sink.tags()) == 3


@pytest.mark.parametrize("chunk", [7, None])
@pytest.mark.parametrize(
    ("key", "values", "expected"),
    [
        ("rx_freq", [1e9, 1e9, 1e9], [(0, False)]),
        ("rx_freq", [1e9, 2e9, 1e9], [(0, False), (100, True)]),
        ("rx_freq", [2e9, 2e9, 2e9], [(0, True)]),
        ("rx_rate", [1e6, 1e6, 2e6], [(0, False), (200, True)]),
    ],
)
def test_only_a_new_tuning_makes_it_stale(key, values, expected, chunk):
    tags = [tag(100 * index, key, value) for index, value in enumerate(values)]
    _, sink, _ = run(arraysync.blocks.calibrator(4, TRUE), received("noise", 300), tags, chunk)
    assert tag_values(sink, "calibration_stale") == expected


@pytest.mark.parametrize("chunk", [113, None])
def test_renewal_begins_again_at_a_retune_then_applies_and_saves(chunk, tmp_path):
    samples = np.vstack([received("ofdm", 1500, phase_deg=-PHASE_DEG), received("noise", 3000)])
    block = arraysync.blocks.calibrator(4, samples=2000, save_as=tmp_path / "saved.json")
    block.renew()
    tags = [tag(0, "rx_freq", 1e9), tag(1500, "rx_freq", 2e9)]
    out, sink, (status,) = run(block, samples, tags, chunk)
    assert tag_values(sink, "calibration_stale") == [(0, True), (3500, False)]
    np.testing.assert_array_equal(out[:3500], samples[:3500])
    assert np.mean(np.abs(out[3500:-20] - out[3500:-20, :1]) ** 2) < 0.005
    assert status["renewed"]
    assert status["frequency_hz"] == 2e9
    assert Calibration.load(tmp_path / "saved.json") == block.calibration
    with pytest.raises(InputError, match="exists"):
        arraysync.blocks.calibrator(4, save_as=tmp_path / "saved.json")


def test_a_failed_renewal_changes_nothing(tmp_path):
    samples = noise(np.random.default_rng(0), (3000, 4))
    block = arraysync.blocks.calibrator(4, TRUE, samples=2000, save_as=tmp_path / "saved.json")
    block.renew()
    out, _, (status,) = run(block, samples)
    np.testing.assert_array_equal(out, TRUE.apply(samples))
    assert not status["renewed"]
    assert "no common signal" in status["problem"]
    assert list(tmp_path.iterdir()) == []


def test_messages_renew_it_while_it_runs_and_after_a_restart(tmp_path):
    phases = np.array([0.0, 40.0, 80.0, -60.0])
    tone = np.exp(2j * np.pi * np.arange(4096) / 16)
    period = through_channels(tone, 4, phase_deg=phases)[2048:2064]
    source = blocks.vector_source_c(period.ravel(), True, 4)
    block = arraysync.blocks.calibrator(4, TRUE, samples=2000, save_as=tmp_path / "saved.json")
    top, status = gr.top_block(), blocks.message_debug()
    button = blocks.message_strobe(pmt.cons(pmt.intern("pressed"), pmt.PMT_T), 50)
    top.connect(source, blocks.throttle(32, 2e5), block, blocks.null_sink(32))
    top.msg_connect(button, "strobe", block, "renew")
    top.msg_connect(block, "status", status, "store")
    for _ in range(2):
        wanted, deadline = status.num_messages() + 2, time.monotonic() + 30
        top.start()
        while status.num_messages() < wanted and time.monotonic() < deadline:
            time.sleep(0.02)
        top.stop()
        top.wait()
    assert len(messages(status)) >= 4
    assert not any("problem" in message for message in messages(status))
    assert block.calibration.delay == TRUE.delay
    assert degrees_apart(block.calibration.phase_deg, phases).max() < 0.1


@pytest.mark.parametrize("inputs", ["fc32", "sc16"])
@pytest.mark.parametrize("shorter", [0, 500])
def test_separate_streams_give_what_their_snapshots_would(inputs, shorter):
    parts = np.round(4000 * received("noise", 9000).ravel().view(np.float32)).reshape(-1, 4, 2)
    samples = (parts @ [1, 1j] / 32767).astype(np.complex64)
    block = arraysync.blocks.calibrator(4, TRUE, inputs=inputs)
    top, sink, marks = gr.top_block(), blocks.vector_sink_c(4), [tag(70, "mark", 1)]
    for m, end in enumerate([9000, 9000, 9000 - shorter, 9000]):
        if inputs == "fc32":
            source = blocks.vector_source_c(samples[:end, m], False, 1, marks)
        else:
            source = blocks.vector_source_s(parts[:end, m].astype(int).ravel(), False, 2, marks)
        top.connect(source, (block, m))
    top.connect(block, sink)
    top.run()
    out = np.reshape(sink.data(), (-1, 4))
    assert len(out) == (9000 - shorter - 16 if shorter else 9000)
    np.testing.assert_allclose(out, TRUE.apply(samples)[: len(out)], atol=1e-6)
    assert tag_values(sink, "mark") == [(70, 1)]


@pytest.mark.parametrize("chunk", [999, None])
def test_phases_that_change_without_a_tag_make_it_stale_until_they_return(chunk):
    air = frames_on_air(arraysync.FrameFormat.preset("wifi"), 45, 4, angle=60)
    air[50_000:100_000] *= np.exp(1j * np.array([0, 2, 0.5, 1]))
    flat = Calibration(gain_db=[0] * 4, phase_deg=[0] * 4)
    _, sink, _ = run(arraysync.blocks.calibrator(4, flat), air, chunk=chunk)
    places, values = zip(*tag_values(sink, "calibration_stale"), strict=True)
    assert values == (False, True, False)
    assert 50_000 < places[1] < 100_000 < places[2] < 150_000


def test_refuses_a_calibration_of_another_array():
    with pytest.raises(InputError, match="4 channels but the signal has 2"):
        arraysync.blocks.calibrator(2, TRUE)
