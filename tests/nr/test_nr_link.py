"""The link on slots that are written from the specifications' formulas."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from gnuradio.arraysync.links import NrPuschLink
from gnuradio.arraysync.links.nr_pusch.cell import Cell

from support import nr
from support.nr import grant

RATE = 7.68e6
ONE = Cell.from_dict(nr.cell())
TWO = Cell.from_dict(nr.cell(grant(mcs=13), grant(mcs=13, rnti=7, dmrs_port=1)))
ECHOES = ((0.4, 0), (2.7, -4), (6.2, -9))


def good(packets):
    return [(p.fields["slot"], p.user, p.data) for p in packets if p.crc_ok]


def assert_received(packets, blocks, within=2):
    assert good(packets) == [block[1:] for block in blocks] and len(packets) == len(blocks)
    assert max(abs(p.start - block[0]) for p, block in zip(packets, blocks, strict=True)) <= within


SCOPE = {
    "15 kHz, one block of resources": (
        nr.cell(grant(prbs=1, first_prb=24, mcs=2, dmrs_port=3), spacing_khz=15, carrier_prbs=25),
        {"rate": 7.68e6, "snr_db": 12, "cfo": 0.1},
    ),
    "64-QAM in one resource block around the carrier's centre": (
        nr.cell(grant(prbs=1, first_prb=5, mcs=28, dmrs_symbols=[2, 7, 11])),
        {"rate": RATE, "snr_db": 30, "cfo": 0.0},
    ),
    "60 kHz, with its longer prefixes": (
        nr.cell(grant(mcs=17, dmrs_symbols=[3, 7, 11], dmrs_port=2), spacing_khz=60),
        {"rate": 15.36e6, "snr_db": 18, "cfo": -0.45},
    ),
    "one DMRS symbol": (
        nr.cell(grant(mcs=12, dmrs_symbols=[2])),
        {"rate": RATE, "snr_db": 12, "cfo": 0.3},
    ),
    "256-QAM in three code blocks": (
        nr.cell(grant(prbs=25, mcs=26, dmrs_symbols=[2, 5, 8, 11]), carrier_prbs=51, mcs_table=2),
        {"rate": 23.04e6, "snr_db": 32, "cfo": 0.25},
    ),
    "a narrow grant at the edge of 100 MHz": (
        nr.cell(grant(first_prb=269, prbs=4, mcs=20), carrier_prbs=273),
        {"rate": 122.88e6, "snr_db": 20, "cfo": -0.2},
    ),
    "four ports, each with its own modulation": (
        nr.cell(*(grant(rnti=k, dmrs_port=k, mcs=2 + 6 * k) for k in range(4))),
        {"rate": RATE, "snr_db": 20, "cfo": [0.2, -0.2, 0.05, -0.35], "antennas": 8},
    ),
    "neighbouring combs that lean towards each other": (
        nr.cell(grant(mcs=12), grant(mcs=12, dmrs_port=2)),
        {"rate": RATE, "snr_db": 20, "cfo": [0.3, -0.3]},
    ),
    "64 antennas far below the noise": (
        nr.cell(grant(mcs=12), grant(mcs=12, dmrs_port=1)),
        {"rate": RATE, "snr_db": -8, "cfo": [0.2, -0.2], "antennas": 64},
    ),
    "users side by side on one antenna": (
        nr.cell(grant(prbs=7, mcs=14), grant(first_prb=7, prbs=4, dmrs_symbols=[2, 7, 11])),
        {"rate": RATE, "snr_db": 20, "cfo": [0.2, -0.2], "antennas": 1},
    ),
    "narrow neighbours of 64-QAM that leak onto each other": (
        nr.cell(*(grant(first_prb=2 * k, prbs=2, mcs=24, rnti=k) for k in range(4))),
        {"rate": RATE, "snr_db": 28, "cfo": [0.25, -0.25]},
    ),
    "a narrow user within a wide one": (
        nr.cell(grant(prbs=24), grant(first_prb=9, prbs=2, dmrs_port=1), carrier_prbs=24),
        {"rate": 15.36e6, "snr_db": 15, "cfo": [0.1, -0.2], "antennas": 4},
    ),
    "sharing users with different DMRS symbols": (
        nr.cell(grant(dmrs_symbols=[2, 7, 11]), grant(dmrs_port=2, rnti=9)),
        {"rate": RATE, "snr_db": 15, "cfo": [0.15, -0.1], "antennas": 4},
    ),
}


@pytest.mark.parametrize("case", SCOPE)
def test_the_scope(case):
    document, air = SCOPE[case][0], dict(SCOPE[case][1])
    cell, rate = Cell.from_dict(document), air.pop("rate")
    sends = [[0] * len(cell.users)] * 3
    samples, blocks = nr.uplink(cell, rate, sends, first_slot=8, paths=ECHOES, **air)
    packets = NrPuschLink(cell, samples.shape[1], rate).decode(samples)
    resolution = rate / (cell.spacing_khz * 12e3 * min(user.prbs for user in cell.users))
    assert_received(packets, blocks, within=2 + resolution / 2)
    np.testing.assert_allclose(
        [p.cfo for p in packets], np.resize(air["cfo"], len(blocks)), 0, 4e-3
    )


@pytest.mark.parametrize("piece", [1500, 1 << 30])
def test_silent_users_are_passed_over_however_the_stream_is_cut(piece):
    sends = [[0, 0], [None, 10], [None, None], [10, None], [-3, 3]]
    samples, blocks = nr.uplink(TWO, RATE, sends, first_slot=18, antennas=4, cfo=[0.3, -0.2])
    link, packets = NrPuschLink(TWO, 4, RATE), []
    for first in range(0, len(samples), piece):
        oldest, new = link.oldest, link.feed(samples[first : first + piece])
        assert all(packet.start >= oldest for packet in new)
        packets += new
    assert_received(packets + link.finish(), blocks)
    assert not link.lost


@pytest.mark.parametrize("port", [1, 2])
def test_a_user_20_db_below_the_other_is_decoded_and_a_silent_one_is_not_invented(port):
    cell = Cell.from_dict(nr.cell(grant(mcs=12), grant(mcs=12, dmrs_port=port)))
    sends = [[20, 0], [0, 20], [25, None], [None, 25]]
    samples, blocks = nr.uplink(cell, RATE, sends, antennas=4, snr_db=10, cfo=[0.3, -0.3])
    assert_received(NrPuschLink(cell, 4, RATE).decode(samples), blocks)


def test_users_with_resource_blocks_of_their_own_come_and_go():
    users = grant(first_prb=8, prbs=3), grant(prbs=3, rnti=1), grant(first_prb=3, prbs=3, rnti=2)
    cell = Cell.from_dict(nr.cell(*users))
    sends = [[0, None, None], [None, 15, None], [None, None, 15], [0, 0, 0]]
    samples, blocks = nr.uplink(cell, RATE, sends, cfo=[0.1, 0.4, -0.4])
    assert_received(NrPuschLink(cell, 2, RATE).decode(samples), blocks)


def test_a_wrong_rnti_is_reported_beside_a_right_one_and_never_for_a_silent_user():
    sent = Cell.from_dict(nr.cell(grant(prbs=3), grant(prbs=3, dmrs_port=2)))
    samples, _ = nr.uplink(sent, RATE, [[0, 0], [0, None], [40, None]], snr_db=8, cfo=[0.1, -0.2])
    wrong = replace(sent, users=(sent.users[0], replace(sent.users[1], rnti=1)))
    packets = NrPuschLink(wrong, 2, RATE).decode(samples)
    assert [(p.user, p.reason) for p in packets] == [(0, ""), (1, "CRC failed"), (0, ""), (0, "")]


def test_the_snr_is_that_of_a_subcarrier_and_the_direction_is_found():
    narrow = Cell.from_dict(nr.cell(grant(prbs=4)))
    clean, _ = nr.uplink(narrow, RATE, [[0]] * 6, antennas=1, snr_db=80, cfo=0.2)
    noise, _ = nr.uplink(narrow, RATE, [[None]] * 6, antennas=4, snr_db=7)
    steering = np.exp(1j * np.pi * np.arange(4) * np.cos(np.radians(65)))
    packets = NrPuschLink(narrow, 4, RATE).decode(clean * steering + noise)
    assert np.mean([p.snr_db for p in packets]) == pytest.approx(7, abs=0.4)
    np.testing.assert_allclose([p.doa for p in packets], [65] * 6, atol=1)


def test_offsets_reach_the_bound_of_the_dmrs_where_decisions_are_no_help():
    cell = Cell.from_dict(nr.cell(grant(mcs=0, dmrs_symbols=[2, 7, 11])))
    samples, blocks = nr.uplink(cell, RATE, [[0]] * 40, antennas=4, snr_db=-6, cfo=0.3)
    packets = NrPuschLink(cell, 4, RATE).decode(samples)
    assert_received(packets, blocks, within=4)
    energy, radians = 96 * 3 * 4 * 10**-0.6, 2 * np.pi * 137 / 128 * np.array([2, 7, 11])
    bound = (2 * energy * radians.var()) ** -0.5
    assert np.sqrt(np.mean([(p.cfo - 0.3) ** 2 for p in packets])) < 1.3 * bound


def test_any_sample_rate():
    samples, blocks = nr.uplink(ONE, RATE, [[0]] * 3, cfo=0.2)
    link = NrPuschLink(ONE, 2, 6.4e6)
    packets = link.decode(scipy.signal.resample_poly(samples, 5, 6))
    assert_received(packets, [(start * 5 / 6, *rest) for start, *rest in blocks])
    assert packets[0].cfo * link.sample_rate / link.fft_len == pytest.approx(6000, abs=50)


@pytest.mark.parametrize(("offset", "usual_receiver_copes"), [(0.02, True), (0.1, False)])
def test_the_phase_between_dmrs_symbols_aliases(offset, usual_receiver_copes):
    samples, blocks = nr.uplink(TWO, RATE, [[0, 0]] * 3, antennas=4, cfo=[offset, -offset])
    assert_received(NrPuschLink(TWO, 4, RATE).decode(samples), blocks)
    usual = NrPuschLink(TWO, 4, RATE, "dmrs-only").decode(samples)
    assert len(good(usual)) == len(blocks) * usual_receiver_copes


def test_a_strong_stranger_on_the_next_resource_blocks_does_no_harm():
    both = Cell.from_dict(nr.cell(grant(prbs=4, mcs=12), grant(first_prb=4, prbs=7, rnti=5)))
    samples, blocks = nr.uplink(both, RATE, [[0, 20]] * 4, antennas=1, snr_db=10, paths=ECHOES)
    packets = NrPuschLink(replace(both, users=both.users[:1]), 1, RATE).decode(samples)
    assert_received(packets, blocks[::2], within=4)


def test_dc_and_a_bad_sample_cost_no_block():
    samples, blocks = nr.uplink(ONE, RATE, [[0]] * 3)
    samples += 30
    samples[blocks[1][0] + 1500] = np.nan
    assert_received(NrPuschLink(ONE, 2, RATE).decode(samples), blocks)


def test_lost_samples_and_the_streams_end_are_named():
    samples, blocks = nr.uplink(ONE, RATE, [[0]] * 4)
    link, at = NrPuschLink(ONE, 2, RATE), blocks[1][0] + 1500
    packets = link.feed(samples[:at])
    link.interrupt(100)
    packets += link.feed(samples[at + 100 : blocks[3][0] + 3400]) + link.finish()
    assert good(packets) == [blocks[0][1:], blocks[2][1:]]
    assert {p.reason for p in packets if not p.crc_ok} == {"samples were lost"}
    assert link.lost == {"slot cut off by the stream's start or end": 1}
