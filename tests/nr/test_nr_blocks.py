import pmt
import pytest
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync.links import NrPuschTransmitter

from support import companion, nr
from support.flowgraphs import messages

CELL = nr.cell(nr.grant(), nr.grant(rnti=7, dmrs_port=1), spacing_khz=60)


def test_pdus_cross_an_emulated_uplink():
    described = NrPuschTransmitter(CELL)
    size, model = described.block_bytes[0], arraysync.MultipathModel(4, 3, [0.3, -0.2])
    sent = [bytes(range(256)) * 3, b"short"]
    top, store = gr.top_block(), blocks.message_debug()
    transmitter = arraysync.blocks.nr_pusch_transmitter(CELL)
    emulator = arraysync.blocks.channel_emulator(described.format, model, 20, hold=True)
    receiver = arraysync.blocks.nr_pusch_receiver(CELL, 4)
    for user, data in enumerate([sent[0] + bytes(4 * size), sent[1]]):
        top.connect((transmitter, user), (emulator, user))
        pdu = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data)))
        transmitter._post(pmt.intern(f"pdus{user}"), pdu)
    top.connect(emulator, receiver)
    top.msg_connect(receiver, "pdus", store, "store")
    with companion.running(top):
        companion.wait_until(lambda: store.num_messages() > -(-len(sent[0]) // size))
    for user, (data, offset) in enumerate(zip(sent, (18e3, -12e3), strict=True)):
        own = [(entries, block) for entries, block in messages(store) if entries["user"] == user]
        assert b"".join(bytes(block) for _, block in own).rstrip(b"\0") == data
        assert own[0][0]["cfo_hz"] == pytest.approx(offset, abs=100)
        assert own[0][0]["rnti"] == CELL["users"][user]["rnti"]


def test_the_transmitter_needs_a_port_for_each_user():
    with pytest.raises(arraysync.InputError, match="set Users to 2"):
        arraysync.blocks.nr_pusch_transmitter(CELL, users=1)


def test_the_example_delivers_both_users_blocks(tmp_path):
    top, store = companion.build(companion.load("nr_pusch"), tmp_path), blocks.message_debug()
    top.msg_connect(top.receiver, "pdus", store, "store")
    texts = {(0, b"hello from user 0"), (1, b"and from user 1")}
    with companion.running(top):
        companion.wait_until(
            lambda: {(m["user"], bytes(b).rstrip(b"\0")) for m, b in messages(store)} == texts
        )
