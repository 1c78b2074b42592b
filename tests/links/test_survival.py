"""Every receiver behind the detector, in a flowgraph, under what real radios do."""

import time
from functools import cache

import numpy as np
import pmt
import pytest
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync.blocks.receiver import ReceiverBlock
from gnuradio.arraysync.scenarios import NAMES, scenario_type
from gnuradio.arraysync.scenarios.link import EmulatedLink

from support.flowgraphs import messages, run_receiver, snapshot_source, tag
from support.signals import error_rate, noise

FRAMES, ANTENNAS = 6, 8
CHANGES = {"hst": {"doppler": 0.1}, "uplink": {"users": 2}}

pytestmark = pytest.mark.parametrize("name", NAMES)


@cache
def emulated(name, front_end=None):
    scenario = scenario_type(name)(antennas=ANTENNAS, snr_db=25.0, **CHANGES.get(name, {}))
    link = EmulatedLink(scenario, FRAMES, seed=3, front_end=front_end)
    return scenario, link.format, np.concatenate(list(link.pieces())), link.truth()


def chain_for(name, source):
    scenario, fmt, *_ = emulated(name)
    detector = arraysync.blocks.frame_detector(fmt, ANTENNAS, sample_rate=1e6)
    return [source, detector, ReceiverBlock(scenario.receiver(fmt))]


def receive(name, samples, tags=(), chunk=None):
    """The estimates, and the first user's symbols."""
    estimates, (sink,) = run_receiver(chain_for(name, snapshot_source(samples, tags, chunk)), 1)
    return estimates, np.array(sink.data())


def frames_received(estimates, truth):
    """Which of the frames sent came out valid. Each must have the right offsets."""
    found = []
    for estimate in filter(lambda e: e["valid"], estimates):
        found.append(int(np.abs(truth["start"] - estimate["start"]).argmin()))
        np.testing.assert_allclose(estimate["cfo"], truth["cfo"][found[-1]], atol=0.05)
    return found


def test_results_do_not_depend_on_the_chunk_size(name):
    _, _, samples, truth = emulated(name)
    whole, symbols = receive(name, samples)
    assert frames_received(whole, truth) == list(range(FRAMES))
    for chunk in (61, 997):
        estimates, chunked_symbols = receive(name, samples, chunk=chunk)
        np.testing.assert_equal(estimates, whole)
        np.testing.assert_array_equal(chunked_symbols, symbols)


def test_stop_and_restart(name):
    _, fmt, samples, truth = emulated(name)
    # The first run ends inside a frame, and the second begins the recording anew.
    source = blocks.vector_source_c(samples[: -fmt.frame_len // 2].ravel(), False, ANTENNAS)
    chain, top, store = chain_for(name, source), gr.top_block(), blocks.message_debug()
    top.connect(*chain)
    top.msg_connect(chain[-1], "estimates", store, "store")
    top.start()
    time.sleep(0.01)
    top.stop()
    top.wait()
    source.rewind()
    top.run()
    # A stop just as the input ends can leave a Message Debug one run behind, so take a new one.
    top.msg_disconnect(chain[-1], "estimates", store, "store")
    last_store = blocks.message_debug()
    top.msg_connect(chain[-1], "estimates", last_store, "store")
    source.set_data(samples.ravel())
    top.run()
    assert frames_received(messages(last_store), truth) == list(range(FRAMES))


def test_a_burst_of_nan_costs_only_its_frame(name):
    _, fmt, samples, truth = emulated(name)
    damaged = samples.copy()
    damaged[truth["start"][2] + fmt.frame_len // 2 :][:20] = np.nan
    assert frames_received(receive(name, damaged)[0], truth) == [0, 1, 3, 4, 5]


def test_an_overflow_costs_only_its_frame(name):
    _, fmt, samples, truth = emulated(name)
    cut, lost = truth["start"][2] + fmt.frame_len * 3 // 4, 30
    times = [pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(n / 1e6)) for n in (0, cut + lost)]
    tags = [tag(0, "rx_time", times[0]), tag(cut, "rx_time", times[1])]
    estimates, _ = receive(name, np.delete(samples, slice(cut, cut + lost), axis=0), tags)
    assert frames_received(estimates, truth) == [0, 1, 3, 4, 5]
    assert estimates[-1]["dropped_frames"] == 1
    seconds, fraction = estimates[-1]["rx_time"]
    assert (seconds, fraction * 1e6) == (7, pytest.approx(estimates[-1]["start"] + lost))


def test_noise_with_dc_and_a_tone_gives_no_valid_frame(name):
    rng = np.random.default_rng(4)
    tone = np.exp(0.7j * np.arange(1_000_000)).astype(np.complex64)
    samples = noise(rng, (len(tone), ANTENNAS)) + noise(rng, ANTENNAS)
    samples += tone[:, None] * noise(rng, ANTENNAS, 10)
    assert not any(estimate["valid"] for estimate in receive(name, samples)[0])


def test_decoding_survives_dc_clock_offset_and_a_dead_antenna(name):
    faults = arraysync.FrontEnd(dc_dbc=-10, clock_ppm=20, dead_antennas=(5,))
    _, fmt, samples, truth = emulated(name, faults)
    estimates, symbols = receive(name, samples)
    assert frames_received(estimates, truth) == list(range(FRAMES))
    assert all(list(estimate["dead_antennas"]) == [5] for estimate in estimates)
    sent = truth["symbols"][:, 0][..., fmt.users[0].data_carriers].ravel()
    assert error_rate(symbols, sent, fmt.modulation) < 0.05
