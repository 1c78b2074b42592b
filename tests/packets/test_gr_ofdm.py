import json

import numpy as np
import pytest
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync import InputError
from gnuradio.arraysync.links import GrOfdmLink
from gnuradio.arraysync.links.gr_ofdm import parse_headers
from hypothesis import given
from hypothesis import strategies as st

from support.air import noise, stock_bursts, stock_reception, through_air, with_clock_error
from support.command import arraysync_command
from support.flowgraphs import messages, snapshot_source, tag_values

WIDE = [k for k in range(-100, 101) if k and k % 25 != 12]
WORD = np.random.default_rng(0).choice([-1, 1, 1j, -1j], 64) * (abs(np.arange(64) - 32) < 27)
OPTIONS = {
    "defaults": {},
    "QPSK throughout": {"bps_header": 2, "bps_payload": 2},
    "QPSK header": {"bps_header": 2},
    "8-PSK": {"bps_payload": 3},
    "scrambled": {"bps_payload": 2, "scramble_bits": True},
    "scrambled throughout": {"bps_header": 2, "bps_payload": 3, "scramble_bits": True},
    "rolloff": {"bps_payload": 2, "rolloff": 4},
    "short prefix": {"cp_len": 8},
    "long prefix": {"cp_len": 32},
    "oversampled": {"fft_len": 128, "cp_len": 32, "bps_payload": 2},
    "wide": {
        "fft_len": 256,
        "cp_len": 32,
        "occupied_carriers": (WIDE,),
        "pilot_carriers": (range(-88, 100, 25),),
        "pilot_symbols": ((1, -1, 1j, 1, 1, -1, -1j, 1),),
    },
    "no pilots": {"pilot_carriers": ((),), "pilot_symbols": ((),)},
    "moving pilots": {
        "occupied_carriers": ([*range(-20, 0), *range(1, 20)], [*range(-19, 0), *range(1, 21)]),
        "pilot_carriers": ((20,), (-20,)),
        "pilot_symbols": ((1,), (-1,)),
    },
    "own sync words": {"sync_word1": list(WORD * (np.arange(64) % 2)), "sync_word2": list(WORD)},
    "one sync word": {"sync_word2": ()},
    "eight carriers": {  # as in GNU Radio's ofdm_loopback.grc
        "occupied_carriers": ((-4, -3, -2, -1, 1, 2, 3, 4),),
        "pilot_carriers": ((-6, -5, 5, 6),),
        "pilot_symbols": ((-1, 1, -1, 1),),
        "bps_payload": 2,
    },
}


def good(packets):
    return [packet.data for packet in packets if packet.crc_ok]


@pytest.mark.parametrize("name", OPTIONS)
def test_the_stock_transmitters_options(name):
    rng, options = np.random.default_rng(1), dict(OPTIONS[name])
    sent = [rng.bytes(n) for n in (1, 2, 8, 44, 45, 250)] + [bytes(100), b"\xff" * 100]
    bursts = stock_bursts(sent, **options)
    options.pop("rolloff", None)
    air = through_air(bursts, 3, 22, rng, gap=0, cfo=3.4, fft_len=options.get("fft_len", 64))
    packets = GrOfdmLink(3, **options).decode(air.samples)
    assert [packet.data for packet in packets] == good(packets) == sent
    assert [packet.cfo for packet in packets] == pytest.approx(air.cfo, abs=0.01)
    if name != "eight carriers":  # Its header has no room for the number.
        assert [packet.fields["packet_num"] for packet in packets] == list(range(len(sent)))


def test_packets_back_to_back_on_four_fading_antennas_beside_the_stock_receiver():
    rng = np.random.default_rng(2)
    sent = [rng.bytes(n) for n in (1, 380, *rng.integers(1, 381, 148))]
    samples = through_air(stock_bursts(sent, bps_payload=2), 4, 15, rng, gap=0).samples
    ours = good(GrOfdmLink(4, bps_payload=2).decode(samples))
    assert len(ours) >= 149
    assert ours == [data for data in sent if data in ours]
    assert 0 < len(stock_reception(samples[:, 0], bps_payload=2)) < 100


@pytest.mark.parametrize("bps", [1, 2, 3])
def test_each_packet_has_its_senders_estimates(bps):
    rng = np.random.default_rng(bps)
    air = through_air(
        stock_bursts([rng.bytes(200)] * 5, bps_payload=bps), 4, 25, rng, angle=70, taps=1
    )
    packets = GrOfdmLink(4, bps_payload=bps).decode(air.samples)
    assert [packet.start for packet in packets] == pytest.approx(air.starts, abs=1)
    assert [packet.snr_db for packet in packets] == pytest.approx([25] * 5, abs=1.2)
    assert [packet.doa for packet in packets] == pytest.approx([70] * 5, abs=0.5)
    # The transmitter's inverse transform is not normalised.
    true = 8 * np.exp(1j * np.pi * np.cos(np.radians(70)) * np.arange(4))
    for packet in packets:
        response = packet.channel[1:27]
        turned = response * np.exp(-1j * np.angle(response[:, :1]))
        assert np.abs(turned - true).mean() < 0.08 * 8


def test_one_antenna_does_no_worse_than_the_stock_receiver():
    rng = np.random.default_rng(3)
    sent = [rng.bytes(60) for _ in range(60)]
    samples = through_air(stock_bursts(sent, bps_payload=2), 1, 20, rng, gap=0).samples
    stock = stock_reception(samples[:, 0], bps_payload=2)
    assert len(good(GrOfdmLink(bps_payload=2).decode(samples))) >= len(stock) > 10


@pytest.mark.parametrize("ppm", [-40, 40])
def test_the_longest_packet_survives_a_clock_error(ppm):
    rng = np.random.default_rng(4)
    data = rng.bytes(4091)
    (burst,) = stock_bursts([data])
    air = through_air([with_clock_error(burst, ppm)], 4, 15, rng)
    assert good(GrOfdmLink(4).decode(air.samples)) == [data]


def test_qpsk_of_unit_power_is_received_too():
    rng = np.random.default_rng(5)
    sent = [rng.bytes(n) for n in (5, 100, 300)]
    symbols = [np.fft.fft(b.reshape(-1, 80)[:, 16:]) for b in stock_bursts(sent, bps_payload=2)]
    symbols = [np.where(abs(s) > 1.9 * 64, s / 2, s) for s in symbols]
    bursts = [np.fft.ifft(s)[:, np.arange(-16, 64)].ravel() for s in symbols]
    samples = through_air(bursts, 4, 15, rng).samples
    assert good(GrOfdmLink(4, bps_payload=2).decode(samples)) == sent


@pytest.mark.parametrize(
    ("damage", "reasons"),
    [
        (lambda burst: np.r_[burst[:160], burst[240:]], []),
        (lambda burst: burst[:400], ["cut off by the end"]),
        (lambda burst: burst[:-160], ["bad checksum"]),
        (lambda burst: np.r_[burst[:180], [np.nan] * 20, burst[200:]], []),
        (lambda burst: np.r_[burst[:500], [np.nan] * 20, burst[520:]], ["samples are not finite"]),
    ],
)
def test_the_packet_after_a_damaged_one_arrives(damage, reasons):
    rng = np.random.default_rng(6)
    before, burst, after = stock_bursts([b"before", rng.bytes(200), b"after"])
    samples = through_air([before, damage(burst), after], 2, 25, rng, gap=0).samples
    packets = GrOfdmLink(2).decode(samples)
    assert good(packets) == [b"before", b"after"]
    assert [packet.reason for packet in packets if not packet.crc_ok] == reasons


def test_noise_gives_no_packet():
    assert GrOfdmLink(2).decode(noise(np.random.default_rng(7), 300_000, 2)) == []


@given(st.integers(8, 200), st.integers(0, 2**32))
def test_any_header_is_refused_or_bounded(width, seed):
    bits = np.random.default_rng(seed).integers(2, size=(2000, width), dtype=np.uint8)
    size, number, passed = parse_headers(bits)
    assert ((size[passed] > 4) & (size[passed] < 4096) & (number[passed] < 4096)).all()
    assert passed.mean() == pytest.approx(2.0 ** -np.clip(width - 24, 0, 8), rel=0.2, abs=0.008)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"occupied_carriers": (1, 2, 3)}, "list of lists"),
        ({"occupied_carriers": ((1.0, 70.0),)}, "must lie from"),
        ({"occupied_carriers": ((1.5,),)}, "whole numbers"),
        ({"occupied_carriers": ((1, 2, 3),)}, "holds no length"),
        ({"pilot_carriers": ((-21, 21),)}, "one value for each"),
        ({"sync_word1": [1, 0]}, "must hold fft_len"),
        ({"bps_payload": 4}, "bps_payload"),
    ],
)
def test_impossible_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        GrOfdmLink(**options)


def test_block_stands_in_for_ofdm_rx():
    rng = np.random.default_rng(8)
    sent = [rng.bytes(n) for n in (3, 200, 17)]
    samples = through_air(stock_bursts(sent, bps_payload=2), 1, 30, rng, angle=90, taps=1).samples
    receiver = arraysync.blocks.gr_ofdm_receiver(bps_payload=2, packet_length_tag_key="length")
    top, sink, store = gr.top_block(), blocks.vector_sink_b(), blocks.message_debug()
    source = snapshot_source(samples, chunk=700)
    top.connect(source, receiver, sink)
    top.msg_connect(receiver, "pdus", store, "store")
    top.run()
    assert bytes(sink.data()) == b"".join(stock_reception(samples[:, 0], bps_payload=2))
    assert tag_values(sink, "length") == [(0, 3), (3, 200), (203, 17)]
    assert tag_values(sink, "packet_num") == [(0, 0), (3, 1), (203, 2)]
    assert [bytes(data) for _, data in messages(store)] == sent


def test_command_takes_the_senders_carriers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, options = np.random.default_rng(9), OPTIONS["moving pilots"]
    sent = [b"\x1b]0;title\x07", rng.bytes(90)]
    bursts = stock_bursts(sent, bps_payload=2, scramble_bits=True, **options)
    through_air(bursts, 2, 25, rng).samples.tofile("air.cf32")
    (tmp_path / "carriers.json").write_text(json.dumps(options))
    flags = "--antennas 2 --modulation qpsk --scramble-bits --carriers carriers.json --output got"
    outcome = arraysync_command("decode", "gr-ofdm", "air.cf32", *flags.split())
    assert outcome.status == 0
    assert (tmp_path / "got").read_bytes() == b"".join(sent)
    assert "\x1b" not in outcome.out + outcome.err
    for wrong in ("--modulation qpsk", "--scramble-bits"):
        outcome = arraysync_command(
            "decode", "gr-ofdm", "air.cf32", *flags.replace(wrong, "").split()[:-2]
        )
        assert outcome.status == 1
        assert wrong.split()[0] in outcome.err
