import shutil
import subprocess
import wave

import numpy as np
import pytest
import scipy.signal
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync.links import WifiLink
from gnuradio.arraysync.links.wifi import parse_signal
from gnuradio.arraysync.recording.writer import SigmfWriter
from hypothesis import given
from hypothesis import strategies as st

from support import wifi
from support.air import noise, through_air, with_clock_error
from support.command import arraysync_command
from support.flowgraphs import messages, snapshot_source, tag
from support.genie import WifiTrial, tenth_lost_at

CAPTURES = {"dot11a_6mbps": 20, "dot11a_24mbps": 19, "eight-rates": 8}


def good(packets):
    return [packet.data for packet in packets if packet.crc_ok]


def traffic(rng, sizes=(10, 150)):
    """A packet of each size at each rate, and their samples."""
    sent = [(rng.bytes(size), rate) for rate in wifi.RATES for size in sizes]
    return [data for data, _ in sent], [wifi.packet(*p, rng.integers(1, 128)) for p in sent]


def capture(recordings, name):
    return np.fromfile(recordings / "wifi" / f"{name}.dat", "<i2").astype("f4").view("c8")


@pytest.mark.parametrize(("name", "count"), CAPTURES.items())
def test_captures_give_every_packet_and_no_other(recordings, name, count):
    path = recordings / "wifi" / f"{name}.dat"
    outcome = arraysync_command("decode", "wifi", path, "--datatype", "ci16_le", "--json")
    assert outcome.status == 0
    assert [packet["crc_ok"] for packet in outcome.frames] == [True] * count
    if name == "eight-rates":
        assert sorted(packet["rate_mbps"] for packet in outcome.frames) == list(wifi.RATES)
        assert {packet["data"][48:] for packet in outcome.frames} == {bytes(range(100)).hex()}
    else:
        assert all(-36.6e3 < packet["cfo_hz"] < -34e3 for packet in outcome.frames)


@pytest.mark.parametrize("megahertz", [25, 28])
@pytest.mark.parametrize("name", CAPTURES)
def test_captures_at_another_rate_off_centre_as_wav(recordings, name, megahertz, tmp_path):
    original = capture(recordings, name)
    samples = scipy.signal.resample_poly(original, megahertz, 20)
    samples = samples * np.exp(2j * np.pi * 2.5 / megahertz * np.arange(len(samples)))
    with wave.open(str(tmp_path / "x.wav"), "wb") as file:
        file.setparams((2, 2, megahertz * 10**6, 0, "NONE", ""))
        file.writeframes((samples * 3e4 / abs(samples).max()).view(float).astype("<i2").tobytes())
    found = arraysync_command("decode", "wifi", tmp_path / "x.wav", "--shift", 2.5e6, "--json")
    expected = WifiLink().decode(original)
    assert [bytes.fromhex(p["data"]) for p in found.frames if p["crc_ok"]] == good(expected)
    starts = [packet.start * megahertz / 20 for packet in expected]
    assert [packet["start"] for packet in found.frames] == pytest.approx(starts, abs=4)


def test_each_packet_has_its_senders_estimates():
    rng = np.random.default_rng(0)
    sent, bursts = traffic(rng)
    air = through_air(bursts, 4, 20, rng, cfo=1.4, angle=50, taps=1)
    packets = WifiLink(4).decode(air.samples * 1e3)
    assert [packet.data for packet in packets] == sent
    assert [packet.fields["rate_mbps"] for packet in packets[::2]] == list(wifi.RATES)
    assert [packet.start for packet in packets] == pytest.approx(air.starts, abs=1)
    assert [packet.length for packet in packets] == list(map(len, bursts))
    assert [packet.cfo for packet in packets] == pytest.approx(air.cfo, abs=3e-3)
    assert [packet.snr_db for packet in packets] == pytest.approx([20] * len(sent), abs=1)
    assert [packet.doa for packet in packets] == pytest.approx([50] * len(sent), abs=0.5)


def test_the_channel_is_the_frequency_response_at_the_packets_start():
    rng = np.random.default_rng(1)
    air = through_air(traffic(rng)[1], 4, 30, rng)
    packets = WifiLink(4).decode(air.samples * 50)
    for packet, start, taps in zip(packets, air.starts, air.taps, strict=True):
        carriers = wifi.CARRIERS
        ramp = np.exp(2j * np.pi * carriers * (packet.start - start) / 64)[:, None]
        true = 50 * np.sqrt(64 / 52) * np.fft.fft(taps, 64, axis=0)[carriers] * ramp
        found = packet.channel[carriers]
        turn = np.exp(1j * np.angle(np.vdot(true, found)))
        assert np.linalg.norm(found - turn * true) < 0.03 * np.linalg.norm(true)


@pytest.mark.parametrize(("mbps", "guess"), [(6, -3), (24, 6), (54, 15)])
def test_four_fading_antennas_come_within_1_5_db_of_true_combining(mbps, guess):
    trial = WifiTrial(mbps, 100, size=100)
    assert trial.link(tenth_lost_at(trial.genie, guess - 4, guess + 4) + 1.5) <= 0.1


@pytest.mark.parametrize("gap", [0, 40, 320])
def test_strong_and_weak_packets_follow_each_other_closely(gap):
    rng = np.random.default_rng(gap)
    sent, bursts = traffic(rng)
    bursts = [burst * 30 ** (n % 2) for n, burst in enumerate(bursts)]
    packets = WifiLink(2).decode(through_air(bursts, 2, 58, rng, gap=gap).samples)
    assert [packet.data for packet in packets] == sent


@pytest.mark.parametrize("ppm", [-40, 40])
@pytest.mark.parametrize(("mbps", "snr_db"), [(6, 8), (18, 15), (54, 28)])
def test_the_longest_packets_survive_a_clock_error(mbps, snr_db, ppm):
    rng = np.random.default_rng(mbps)
    data = rng.bytes(4091)
    air = through_air([with_clock_error(wifi.packet(data, mbps), ppm)], 2, snr_db, rng, cfo=0.7)
    assert good(WifiLink(2).decode(air.samples)) == [data]


def clipped(samples, level):
    parts = samples.view(np.float32)
    return parts.clip(-level, level).view(np.complex64)


FAULTS = {
    "strong DC": lambda samples: samples + np.complex64(3 - 2j),
    "slight DC": lambda samples: samples + np.complex64(0.1),
    "clipping": lambda samples: clipped(samples, 1.8),
    "IQ imbalance": lambda samples: samples + 0.03 * samples.conj(),
    "six bits": lambda samples: np.round(samples * 8),
    "a dead antenna": lambda samples: samples * [1, 0, 1],
    "a tone": lambda samples: samples + 0.2 * np.exp(1.1j * np.arange(len(samples)))[:, None],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_radios_faults_cost_no_packet(fault):
    rng = np.random.default_rng(2)
    sent, bursts = traffic(rng)
    samples = through_air(bursts[::-1], 3, 28, rng, cfo=0.76).samples
    assert good(WifiLink(3).decode(FAULTS[fault](samples))) == sent[::-1]


@pytest.mark.parametrize("standard", ["802.11n", "802.11ac", "802.11ax", "802.11be"])
def test_a_later_standard_is_named_with_its_estimates(standard):
    rng = np.random.default_rng(3)
    bursts = [wifi.later_packet(standard, rng), wifi.packet(b"acknowledge", 24)] * 5
    air = through_air(bursts, 2, 15, rng, gap=320, angle=110, taps=1)
    packets = WifiLink(2).decode(air.samples)
    assert [packet.data for packet in packets] == [b"", b"acknowledge"] * 5
    for packet, cfo in zip(packets[::2], air.cfo[::2], strict=True):
        assert (packet.crc_ok, packet.reason) == (False, f"{standard} is not decoded")
        assert packet.fields == {"standard": standard}
        assert packet.cfo == pytest.approx(cfo, abs=0.02)
        assert (packet.snr_db, packet.doa) == pytest.approx((15, 110), abs=2)


def test_the_further_training_of_later_standards_is_no_packet():
    rng = np.random.default_rng(10)
    bursts = [wifi.later_packet("802.11n", rng) for _ in range(100)]
    packets = WifiLink(2).decode(through_air(bursts, 2, 25, rng).samples)
    assert [packet.reason for packet in packets] == ["802.11n is not decoded"] * 100


def with_nan(burst, first):
    burst[first : first + 50] = np.nan
    return burst


DAMAGED = {
    "parity": (lambda data: wifi.packet(data, 12, flip=[17]), []),
    "no such rate": (lambda data: wifi.packet(data, 12, flip=[3, 17]), []),
    "no length": (lambda data: wifi.packet(data, 12, length=0), []),
    "another rate": (lambda data: wifi.packet(data, 12, flip=[1, 17]), ["bad checksum"]),
    "too long": (lambda data: wifi.packet(data, 12, length=160), ["bad checksum"]),
    "past the end": (lambda data: wifi.packet(data, 6, length=4095), ["cut off by the end"]),
    "NaN in the header": (lambda data: with_nan(wifi.packet(data, 12), 340), []),
    "NaN in the data": (lambda d: with_nan(wifi.packet(d, 12), 700), ["samples are not finite"]),
}


@pytest.mark.parametrize("damage", DAMAGED)
def test_the_packet_after_a_damaged_one_arrives(damage):
    rng, (make, reasons) = np.random.default_rng(4), DAMAGED[damage]
    bursts = [wifi.packet(b"before", 6), make(rng.bytes(100)), wifi.packet(b"after", 36)]
    packets = WifiLink(2).decode(through_air(bursts, 2, 25, rng).samples)
    assert good(packets) == [b"before", b"after"]
    assert [packet.reason for packet in packets if not packet.crc_ok] == reasons


def test_noise_and_junk_give_no_packet():
    rng = np.random.default_rng(5)
    preambles = [wifi.samples(rng.choice([-1.0, 1.0], (6, 48))) for _ in range(100)]
    for samples in (
        noise(rng, 500_000, 2),
        np.zeros((5000, 2)),
        np.full((5000, 2), np.inf),
        through_air(preambles, 2, 20, rng).samples,
    ):
        assert WifiLink(2).decode(samples) == []


def test_a_flood_of_false_lengths_is_not_decoded_over_and_over():
    rng = np.random.default_rng(6)
    bursts = [wifi.samples(wifi.signal_cells(6, 4095))] * 300 + [wifi.packet(b"after", 6)]
    packets = WifiLink().decode(through_air(bursts, 1, 25, rng, gap=0).samples)
    assert good(packets) == [b"after"]
    reasons = [packet.reason for packet in packets]
    assert reasons.count("overrun by later packets") > 50
    assert reasons.count("bad checksum") <= 8


@given(st.integers(0, 2**18 - 1))
def test_any_signal_field_is_refused_or_bounded(word):
    for either_parity in (word, word ^ 1 << 17):
        if header := parse_signal(either_parity):
            assert 4 < header.size < 4096
            assert 0 < header.symbols <= 1366
            assert 0 <= header.symbols * 4 * header.fields["rate_mbps"] - 8 * header.size - 22 < 216


@given(st.sets(st.integers(0, 23), min_size=1), st.integers(1, 3000))
def test_any_change_of_the_signal_field_spares_the_next_packet(flip, piece):
    bursts = [wifi.packet(b"first", 24, flip=flip), wifi.packet(b"second", 24)]
    samples = through_air(bursts, 1, 30, np.random.default_rng(7)).samples
    link = WifiLink()
    packets = [
        p for n in range(0, len(samples), piece + 99) for p in link.feed(samples[n:][: piece + 99])
    ]
    assert good(packets + link.finish()) in ([b"second"], [b"first", b"second"])


def test_block_resamples_and_survives_an_overflow():
    rng = np.random.default_rng(8)
    sent, bursts = traffic(rng, [150])
    air = through_air(bursts, 2, 30, rng)
    samples = scipy.signal.resample_poly(air.samples, 5, 4).astype(np.complex64)
    starts = air.starts * 5 // 4
    tags = [tag(0, "rx_time", (7, 0.0)), tag(starts[2] + 900, "rx_time", (8, 0.0))]
    receiver, top = arraysync.blocks.wifi_receiver(2, sample_rate=25e6), gr.top_block()
    stores = {port: blocks.message_debug() for port in ("pdus", "failed")}
    source = snapshot_source(samples, tags, 3000)
    top.connect(source, receiver)
    for port, store in stores.items():
        top.msg_connect(receiver, port, store, "store")
    top.run()
    pdus, failed = map(messages, stores.values())
    assert [bytes(data) for _, data in pdus] == sent[:2] + sent[3:]
    assert [metadata["reason"] for metadata, _ in failed] == ["samples were lost"]
    metadata = pdus[1][0]
    assert metadata["start"] == pytest.approx(starts[1], abs=3)
    assert metadata["rx_time"] == (7, pytest.approx(metadata["start"] / 25e6))
    assert metadata["cfo_hz"] == pytest.approx(air.cfo[1] * 312.5e3, abs=300)
    assert len(metadata["channel"]) == 64 * 2


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_reads_the_capture(tmp_path):
    rng, path = np.random.default_rng(9), tmp_path / "air.pcap"
    beacon = bytes.fromhex("80000000" + "ff" * 6 + "020000000001" * 2 + "00" * 14) + b"\0\4test"
    acknowledgement = bytes.fromhex("d4000000020000000002")
    bursts = [
        wifi.packet(beacon, 6),
        wifi.packet(beacon, 9, length=9),
        wifi.packet(acknowledgement, 54),
    ]
    air = through_air(bursts, 2, 30, rng, angle=90, taps=1)
    with SigmfWriter(tmp_path / "air", 2, sample_rate=20e6, frequency=5.18e9) as writer:
        writer.write(air.samples)
    assert arraysync_command("decode", "wifi", writer.meta_path, "--pcap", path).status == 0
    fields = "wlan.fcs.status wlan.ra radiotap.datarate wlan_radio.channel _ws.malformed"
    fields += " radiotap.db_antsignal frame.time_relative"
    command = ["tshark", "-n", "-r", path, "-o", "wlan.check_checksum:TRUE", "-T", "fields"]
    text = subprocess.check_output(command + [f"-e{name}" for name in fields.split()], text=True)
    first, second = (line.split("\t") for line in text.splitlines())
    assert first[:5] == ["1", "ff:ff:ff:ff:ff:ff", "6", "36", ""]
    assert second[:5] == ["1", "02:00:00:00:00:02", "54", "36", ""]
    assert int(first[5]) == pytest.approx(30, abs=1)
    assert float(second[6]) == pytest.approx((air.starts[2] - air.starts[0]) / 20e6, abs=1e-7)
