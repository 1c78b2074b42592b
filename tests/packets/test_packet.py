import io

import numpy as np
import pmt
import pytest
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync import FrameFormat, InputError
from gnuradio.arraysync.links import Packet, PacketLink, PacketTransmitter, packet_format
from gnuradio.arraysync.links.convolutional import RATES
from gnuradio.arraysync.links.crc import add_crc32
from gnuradio.arraysync.links.packet.assembly import FileAssembly
from gnuradio.arraysync.links.packet.code import Piece, pack, room_in, unpack
from hypothesis import given
from hypothesis import strategies as st

from support.air import noise, through_air
from support.command import arraysync_command
from support.companion import running, wait_until
from support.flowgraphs import messages, snapshot_source, tag, tag_values
from support.genie import PacketTrial, tenth_lost_at

SHORT = FrameFormat.preset("wifi", data_symbols=6)


def received(frames, antennas, rng, snr_db=25, cfo=0.2, fft_len=64):
    """Every user's frames through a channel of its own, with the noise added once."""
    power, samples = np.mean(np.abs(frames[0, :, 0]) ** 2), 0
    for user in range(frames.shape[2]):
        bursts = list(frames[..., user])
        samples = (
            samples + through_air(bursts, antennas, 200, rng, cfo=cfo, fft_len=fft_len).samples
        )
    return samples + noise(rng, *samples.shape) * np.sqrt(power * 10 ** (-snr_db / 10))


def good(packets, user=0):
    return [packet.data for packet in packets if packet.crc_ok and packet.user == user]


@pytest.mark.parametrize("cfo", [(-0.9, 1.1), (1.7, -1.5)])
def test_users_may_be_anywhere_within_max_cfo(cfo):
    fmt, rng = packet_format("wifi", users=2), np.random.default_rng(0)
    sent = PacketTransmitter(fmt).send([[b"first"], [b"second"]]).reshape(-1, 2)
    sent = sent * np.exp(2j * np.pi * np.outer(np.arange(len(sent)), cfo) / fmt.fft_len)
    samples = np.pad(sent @ noise(rng, 2, 4), ((100, 100), (0, 0)))
    packets = PacketLink(fmt, 4, max_cfo=2).decode(samples + 0.05 * noise(rng, *samples.shape))
    assert (good(packets, 0), good(packets, 1)) == ([b"first"], [b"second"])
    assert [packet.cfo for packet in packets] == pytest.approx(cfo, abs=1e-3)


@pytest.mark.parametrize(
    ("receiver", "users"),
    [("uplink", 3), ("hst", None), ("interleaved", None), ("cfo-doa", None), ("mmwave", None)],
)
def test_every_receiver_delivers_every_users_packets(receiver, users):
    rng, fmt = np.random.default_rng(0), packet_format(receiver, users)
    transmitter = PacketTransmitter(fmt)
    sent = [[rng.bytes(n) for n in (0, room, 2 * room + 1)] for room in transmitter.room]
    samples = received(transmitter.send(sent), 8, rng, fft_len=fmt.fft_len)
    packets = PacketLink(fmt, 8, receiver).decode(samples)
    assert [good(packets, user) for user in range(len(sent))] == sent
    assert [p.fields["sequence"] for p in packets if p.user == 0] == [0, 1, 2]


def test_rates_are_found_frame_by_frame_on_a_grid_of_mixed_modulations():
    rng = np.random.default_rng(1)
    modulations = ["qpsk"] * 3 + ["bpsk", "qam16", "psk8", "qam64", "qpsk"]
    fmt = FrameFormat.from_grid(SHORT.reference, SHORT.data, 16, modulations)
    sent = [rng.bytes(20) for _ in RATES]
    frames = [PacketTransmitter(fmt, r).send([[d]]) for r, d in zip(RATES, sent, strict=True)]
    packets = PacketLink(fmt, 4).decode(received(np.concatenate(frames), 4, rng))
    assert [(p.fields["rate"], p.data) for p in packets] == list(zip(RATES, sent, strict=True))


@pytest.mark.parametrize(
    ("preset", "users", "modulation", "rate", "guess"),
    [
        ("wifi", 1, "qpsk", "1/2", -2),
        ("wifi", 2, "qam16", "3/4", 11),
        ("uplink", 2, "qpsk", "1/2", -1),
    ],
)
def test_loss_is_within_1_5_db_of_that_with_the_true_channel(
    preset, users, modulation, rate, guess
):
    trial = PacketTrial(FrameFormat.preset(preset, users=users, modulation=modulation), rate, 100)
    assert trial.link(tenth_lost_at(trial.genie, guess - 2, guess + 2, 5) + 1.5) <= 0.1


def test_noise_gives_no_packet():
    assert PacketLink(SHORT, 2).decode(noise(np.random.default_rng(6), 300_000, 2)) == []


def test_zeros_and_padding_make_no_peaks():
    transmitter = PacketTransmitter("wifi")
    power = np.abs(transmitter.send([[b"", bytes(transmitter.room[0])]])) ** 2
    assert power.max() < 10**1.15 * power.mean()  # Unscrambled, they reach 16 dB.


def test_a_user_who_goes_on_alone_loses_no_frame_to_the_others_turn():
    rng, fmt = np.random.default_rng(7), FrameFormat.preset("wifi", data_symbols=6, users=2)
    sent = [rng.bytes(20) for _ in range(400)]
    air = through_air(list(PacketTransmitter(fmt).send([[], sent])[..., 1]), 4, 3, rng)
    assert good(PacketLink(fmt, 4).decode(air.samples), 1) == sent


def test_one_users_frame_does_not_pass_as_anothers():
    rng, fmt = np.random.default_rng(2), packet_format("uplink", 2)
    swapped = fmt.to_dict() | {"users": fmt.to_dict()["users"][::-1]}
    samples = received(PacketTransmitter(swapped).send([[b"one"], [b"two"]]), 4, rng)
    assert [p.crc_ok for p in PacketLink(fmt, 4).decode(samples)] == [False, False]


@pytest.mark.parametrize("damage", [np.nan, 0, 30])
def test_a_damaged_frame_costs_only_its_own_packet(damage):
    rng, transmitter = np.random.default_rng(3), PacketTransmitter(SHORT)
    sent = [rng.bytes(n * transmitter.room[0]) for n in (1, 3, 1)]
    samples = received(transmitter.send([sent]), 2, rng)
    third = 200 + 2 * (SHORT.frame_len + 100)
    samples[third + 200 : third + 600] = damage * noise(rng, 400, 2)
    link = PacketLink(SHORT, 2)
    packets = [p for piece in np.array_split(samples, 23) for p in link.feed(piece)]
    assert good(packets + link.finish()) == [sent[0], sent[2]]
    assert link.lost["a packet lacked some of its frames"] == 1


@given(st.binary(min_size=7, max_size=300))
def test_any_block_with_a_right_checksum_unpacks_within_its_size(content):
    piece = unpack(add_crc32(content))
    assert piece is None or len(piece.data) <= room_in(len(content) + 4)


@given(
    st.integers(0, 2**26 - 1), st.integers(0, 4095), st.booleans(), st.binary(), st.integers(1, 400)
)
def test_pieces_survive_packing(sequence, fragment, more, data, spare):
    piece = Piece(sequence, fragment, more, not more, data)
    assert unpack(pack(piece, len(data) + 11 + spare)) == piece


@pytest.mark.parametrize(
    ("pieces", "problem"),
    [
        ([(1, True, b"b"), (0, False, b"a"), (0, False, b"a")], ""),
        ([(0, False, b"a"), (2, False, b"c")], "missing pieces: 1, 3 to the end"),
        ([(2**26 - 1, True, b"z")], "missing pieces of 67108864: 0 to 67108862"),
        ([(0, True, b"a"), (0, True, b"b")], "the packets are from more than one file"),
        ([(0, True, b"a"), (1, True, b"b")], "the packets are from more than one file"),
    ],
)
def test_assembly_says_what_a_file_lacks(pieces, problem):
    assembly, file = FileAssembly(), io.BytesIO()
    for sequence, final, data in pieces:
        fields = {"sequence": sequence, "final": final}
        assembly.add(Packet(start=0, length=1, crc_ok=True, data=data, fields=fields))
    assert assembly.problem() == problem
    assembly.write(file)
    assembly.close()
    assert problem or file.getvalue() == b"ab"
    assert len(file.getvalue()) <= len(pieces)


def test_formats_that_cannot_carry_packets_are_refused():
    with pytest.raises(InputError, match="need training"):
        PacketTransmitter(FrameFormat.preset("interleaved"))
    with pytest.raises(InputError, match="no room for data"):
        PacketTransmitter(FrameFormat.preset("wifi", data_symbols=1))
    with pytest.raises(InputError, match="length in bytes"):
        PacketTransmitter(SHORT).send([[bytes(1 << 20)]])


def pdu(data):
    return pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(data), list(data)))


def transmitted(block, posts, ports, count):
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(ports)]
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    for port, message in posts:
        block.to_basic_block()._post(pmt.intern(port), message)
    with running(top):
        wait_until(lambda: all(len(sink.data()) >= count for sink in sinks))
    return sinks


def test_blocks_carry_pdus_with_their_estimates():
    rng, fmt = np.random.default_rng(4), FrameFormat.preset("wifi", data_symbols=6, users=2)
    sent = [rng.bytes(40), rng.bytes(3)]
    block = arraysync.blocks.packet_transmitter(fmt, "3/4", gap=7)
    posts = [("pdus0", pmt.intern("no PDU")), ("pdus0", pdu(sent[0])), ("pdus1", pdu(sent[1]))]
    sinks = transmitted(block, posts, 2, fmt.frame_len + 7)
    assert block.dropped == 1
    assert tag_values(sinks[1], "packet_len") == [(0, fmt.frame_len + 7)]
    frames = np.stack([sink.data() for sink in sinks], axis=1)[None]
    tags = [tag(0, "rx_time", (5, 0.25)), tag(0, "rx_rate", 64e3)]
    receiver, top = arraysync.blocks.packet_receiver(fmt, 4), gr.top_block()
    stores = {port: blocks.message_debug() for port in ("pdus", "failed", "estimates")}
    source = snapshot_source(received(frames, 4, rng).astype("c8"), tags, 300)
    top.connect(source, receiver)
    for port, store in stores.items():
        top.msg_connect(receiver, port, store, "store")
    top.run()
    pdus, failed, (estimate,) = map(messages, stores.values())
    assert [bytes(data) for _, data in pdus] == sent
    assert not failed
    for user, (metadata, _) in enumerate(pdus):
        assert metadata["user"] == user
        assert metadata["cfo_hz"] == pytest.approx(1000 * estimate["cfo"][user])
        assert metadata["rx_time"] == (5, pytest.approx(0.25 + metadata["start"] / 64e3))


def test_one_user_alone_sends_what_it_would_among_the_others():
    fmt = packet_format("uplink")
    block = arraysync.blocks.packet_transmitter(fmt, user=2, gain_db=-20)
    (sink,) = transmitted(block, [("pdus", pdu(b"alone"))], 1, fmt.frame_len)
    together = PacketTransmitter(fmt).send([[b"a"], [], [b"alone"]])
    np.testing.assert_allclose(sink.data(), together[0, :, 2] / 10, atol=1e-6)
    assert not together[0, :, 1].any()


@pytest.fixture
def sent_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    contents = [np.random.default_rng(5).bytes(3000), b"\x1b[2J" * 100, b""]
    for name, content in zip("abc", contents, strict=True):
        (tmp_path / name).write_bytes(content)
    assert (
        arraysync_command("send", *"abc", "--format", "wifi", "--to", "s", "--emulate", 4)[0] == 0
    )
    return contents


DECODE = ("decode", "packet", "s.sigmf-meta", "--format", "s.format.json", "--output", "copy")


def test_files_come_back_identical(sent_files, tmp_path):
    outcome = arraysync_command(*DECODE)
    assert outcome.status == 0
    assert [(tmp_path / f"copy.{user}").read_bytes() for user in range(3)] == sent_files
    assert "\x1b" not in outcome.out + outcome.err
    again = arraysync_command(*DECODE)
    assert again.status == 2
    assert "copy.0 exists" in again.err


def test_two_files_of_a_megabyte_at_once_on_four_antennas_at_20_db(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    contents = [np.random.default_rng(user).bytes(10**6) for user in range(2)]
    for name, content in zip("ab", contents, strict=True):
        (tmp_path / name).write_bytes(content)
    flags = "--format wifi --to s --emulate 4 --snr-db 20"
    assert arraysync_command("send", "a", "b", *flags.split()).status == 0
    outcome = arraysync_command("decode", "packet", "s.sigmf-meta", "--output", "copy")
    (tmp_path / "s.sigmf-data").unlink()
    assert outcome.status == 0, outcome.err
    assert [(tmp_path / f"copy.{user}").read_bytes() for user in range(2)] == contents


def test_silent_users_and_a_wrong_count_of_them_are_named(sent_files):
    assert "--users" in arraysync_command(*DECODE[:3], "--format", "wifi").err
    assert arraysync_command("send", "c", "--format", "uplink", "--to", "one").status == 0
    assert "nothing from user(s) 1, 2, 3." in arraysync_command(*DECODE[:2], "one.sigmf-meta").err


def test_missing_pieces_are_named_and_that_file_is_not_written(sent_files, tmp_path):
    samples = np.memmap(tmp_path / "s.sigmf-data", np.complex64, "r+").reshape(-1, 4)
    period = packet_format("wifi", 3).frame_len + 100
    samples[4 * period + 50 : 6 * period + 50] = 0
    samples.flush()
    outcome = arraysync_command(*DECODE, "--json")
    assert outcome.status == 1
    assert "copy.0 was not written; missing pieces of 14: 4 to 5" in outcome.err
    assert sorted(path.name for path in tmp_path.glob("*copy*")) == ["copy.1", "copy.2"]
    assert {"start", "user", "crc_ok", "data", "cfo_hz", "snr_db", "doa"} <= outcome.frames[
        0
    ].keys()
