"""LLRs, reasons and deviations: from a result, and from the blocks in a running flowgraph."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync import FrameFormat, InputError, LinearArray
from gnuradio.arraysync.waveform.constellation import constellation

from support.flowgraphs import frame_source, messages, tag_values
from support.rays import Rays, line, ray_link
from support.resource_grids import changing_pilots, staggered
from support.signals import noise

ARRAY, preset = LinearArray(4), FrameFormat.preset
LINKS = {
    "hst": ("hst", preset("wifi", data_symbols=5, modulation="qam16"), ARRAY),
    "hst on a grid": ("hst", staggered(), ARRAY),
    "uplink": ("uplink", preset("wifi", users=2, data_symbols=5), ARRAY),
    "uplink on a grid": ("uplink", changing_pilots(before=5, users=2), ARRAY),
    "interleaved": ("interleaved", preset("interleaved", training_symbols=1), 4),
    "cfo-doa": ("cfo_doa", preset("cfo-doa", training_symbols=1, data_symbols=24), ARRAY),
    "mmwave": ("mmwave", preset("mmwave"), 4),
}


def some_link(fmt, snr_db=28, frames=4):
    users = [Rays(50 + 28 * k, delay=1, cfo_range=0.2) for k in range(len(fmt.users))]
    return ray_link(fmt, line(4), users, snr_db, frames, np.random.default_rng(2))


def sent_bits(fmt, link, user):
    """(frames, bits) of one user: symbol by symbol, each in the order of its cells."""
    rows, bins = fmt.payload_cells(user)
    bits = []
    for row, values in zip(rows, link.sent[:, user, rows, bins].T, strict=True):
        known = constellation(fmt.modulations[fmt.payload_symbols[row]])
        labels = np.abs(values[:, None] - known.points).argmin(axis=1)
        bits.append(labels[:, None] >> np.arange(known.bits)[::-1] & 1)
    return np.concatenate(bits, axis=1)


@pytest.mark.parametrize("name", LINKS)
def test_a_block_streams_the_bits_and_publishes_reasons_and_deviations(name):
    kind, fmt, array = LINKS[name]
    link, valid = some_link(fmt), [True, True, False, True]
    link.frames[2, 70] = np.nan
    block = getattr(arraysync.blocks, f"{kind}_receiver")(fmt, array, output="llrs")
    result = block.receiver.process(link.frames)
    top, store, source = gr.top_block(), blocks.message_debug(), frame_source(link.frames, 1777)
    sinks = [blocks.vector_sink_f() for _ in fmt.users]
    top.connect(source, block)
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    top.msg_connect(block, "estimates", store, "store")
    top.run()
    assert block.error is None

    for user, sink in enumerate(sinks):
        bits, ratios = sent_bits(fmt, link, user), np.reshape(sink.data(), (4, -1))
        np.testing.assert_allclose(ratios, result.llrs(fmt, user), rtol=1e-4, atol=1e-2)
        np.testing.assert_array_equal(ratios[valid] < 0, bits[valid])
        assert not ratios[2].any()
        length = bits.shape[1]
        assert tag_values(sink, "packet_len") == [(f * length, length) for f in range(4)]
        assert [value for _, value in tag_values(sink, "valid")] == valid

    estimates = messages(store)
    assert [e["reason"].partition(":")[0] for e in estimates] == ["", "", "bad samples", ""]
    assert "noise_variance" not in estimates[0]
    for key in ("cfo", "doppler", "doa"):
        assert (f"{key}_std" in estimates[0]) == (key in estimates[0])
        if key in estimates[0]:
            values, deviations = (np.array([e[k] for e in estimates]) for k in (key, f"{key}_std"))
            np.testing.assert_allclose(deviations, getattr(result, f"{key}_std"), rtol=1e-3)
            np.testing.assert_array_equal(deviations > 0, np.isfinite(values))


@pytest.mark.parametrize("kind", [arraysync.HstReceiver, arraysync.UplinkReceiver])
def test_llrs_foretell_how_many_bits_are_wrong(kind):
    fmt = preset("wifi", data_symbols=20)
    link = some_link(fmt, -1, 20)
    ratios = kind(fmt, ARRAY).process(link.frames).llrs(fmt)
    wrong = (ratios < 0) != sent_bits(fmt, link, 0)
    assert wrong.sum() > 500
    assert np.sum(1 / (1 + np.exp(np.abs(ratios)))) == pytest.approx(wrong.sum(), rel=0.15)


def test_llrs_that_cannot_be_given_are_refused():
    fmt, blind = LINKS["uplink"][1], preset("interleaved")
    result = arraysync.UplinkReceiver(fmt, ARRAY).process(some_link(fmt).frames)
    with pytest.raises(InputError, match="another format"):
        result.llrs("wifi")
    with pytest.raises(InputError, match="user"):
        result.llrs(fmt, 2)
    with pytest.raises(InputError, match="output"):
        arraysync.blocks.uplink_receiver(fmt, ARRAY, output="bits")
    with pytest.raises(InputError, match="training"):
        arraysync.blocks.interleaved_receiver(blind, 4, output="llrs")
    with pytest.raises(InputError, match="training"):
        arraysync.InterleavedReceiver(blind, 4).process(some_link(blind).frames).llrs(blind)


def test_a_block_logs_the_first_reason_of_each_kind(tmp_path):
    fmt = preset("wifi")
    frames = some_link(fmt, frames=7).frames
    frames[[1, 4], 9] = np.nan
    frames[[3, 6]] = noise(np.random.default_rng(0), frames[:2].shape)
    np.save(tmp_path / "frames.npy", frames)
    # In a process of its own, since GNU Radio's log keeps the terminal that it first saw.
    script = f"""
import sys; sys.path.append({str(Path(__file__).parents[1])!r})
import numpy as np
from gnuradio import arraysync
from support.flowgraphs import frame_source, run_receiver
block = arraysync.blocks.uplink_receiver("wifi", arraysync.LinearArray(4))
run_receiver([frame_source(np.load("frames.npy"), 5000), block], 1)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    first, second = (done.stdout + done.stderr).splitlines()
    assert "frame 1: bad samples" in first
    assert "frame 3: no training" in second
