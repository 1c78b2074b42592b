import numpy as np
import pytest
from gnuradio.arraysync import InputError
from gnuradio.arraysync.links.nr_pusch.cell import Cell
from gnuradio.arraysync.links.nr_pusch.transmitter import NrPuschTransmitter
from gnuradio.arraysync.links.nr_pusch.transport import TransportCoder
from hypothesis import given
from hypothesis import strategies as st

from support import nr


@pytest.mark.parametrize(
    ("prbs", "table", "mcs", "dmrs", "bits", "code_blocks"),
    [  # As Sionna 2.2 has them.
        (1, 1, 9, [2, 11], 184, 1),
        (6, 1, 28, [2, 7, 11], 4352, 1),
        (51, 1, 3, [2, 11], 3624, 1),
        (106, 1, 3, [2, 11], 7432, 2),
        (51, 2, 27, [2, 11], 54296, 7),
        (37, 2, 20, [2, 5, 8, 11], 23568, 3),
    ],
)
def test_block_sizes(prbs, table, mcs, dmrs, bits, code_blocks):
    user = nr.grant(prbs=prbs, mcs_table=table, mcs=mcs, dmrs_symbols=dmrs)
    grant = Cell.from_dict(nr.cell(user, carrier_prbs=prbs)).users[0]
    assert (grant.block_bits, TransportCoder(grant).code_blocks) == (bits, code_blocks)


@pytest.mark.parametrize(
    ("spacing", "rate", "user"),
    [
        (15, 15.36e6, nr.grant(prbs=1, mcs=0, first_prb=50, dmrs_symbols=[3], dmrs_port=3)),
        (
            30,
            23.04e6,
            nr.grant(prbs=49, mcs=19, first_prb=1, dmrs_port=1, dmrs_id=60000, data_id=5),
        ),
        (30, 30.72e6, nr.grant(prbs=3, mcs=12, first_prb=24, dmrs_symbols=[2, 7, 11])),
        (
            60,
            61.44e6,
            nr.grant(prbs=47, mcs=27, mcs_table=2, dmrs_symbols=[2, 5, 8, 11], dmrs_port=2),
        ),
    ],
)
def test_slots_follow_the_specifications_formulas(spacing, rate, user):
    transmitter = NrPuschTransmitter(nr.cell(user, spacing_khz=spacing, carrier_prbs=51), rate)
    numbers = np.array([-1, 0]) % transmitter.layout.slot_count
    blocks = [np.random.default_rng(n).bytes(transmitter.block_bytes[0]) for n in numbers]
    slots = [
        nr.slot_samples(transmitter.cell, 0, rate, *own)
        for own in zip(numbers.tolist(), blocks, strict=True)
    ]
    sent = transmitter.modulate([[block] for block in blocks], numbers[0])
    np.testing.assert_allclose(sent[:, 0], np.concatenate(slots), atol=1e-4)
    assert len(sent) == rate * 2e-3 * 15 / spacing


def test_users_may_have_their_dmrs_in_different_symbols():
    transmitter = NrPuschTransmitter(nr.cell(nr.grant(dmrs_symbols=[2, 7]), nr.grant(dmrs_port=2)))
    cell, blocks = transmitter.cell, [bytes(size) for size in transmitter.block_bytes]
    slots = [nr.slot_samples(cell, k, transmitter.sample_rate, 3, blocks[k]) for k in (0, 1)]
    np.testing.assert_allclose(transmitter.modulate([blocks], 3).T, slots, atol=1e-4)


@given(st.integers(1, 120), st.integers(0, 27), st.sampled_from([1, 2]), st.integers(1, 4))
def test_any_grant_comes_back_and_a_damaged_block_does_not(prbs, mcs, table, dmrs):
    user = nr.grant(prbs=prbs, mcs=mcs, mcs_table=table, dmrs_symbols=[2, 5, 8, 11][:dmrs])
    grant = Cell.from_dict(nr.cell(user, carrier_prbs=prbs)).users[0]
    coder, rng = TransportCoder(grant), np.random.default_rng(prbs)
    blocks = rng.integers(256, size=(3, grant.block_bits // 8), dtype=np.uint8)
    llrs = 8 - 16 * coder.encode(blocks).astype(np.float32)
    last = grant.data_elements // coder.code_blocks
    llrs[1, -last:] = rng.permutation(llrs[1, -last:])
    llrs[2] = 0
    decoded, good = coder.decode(llrs)
    assert good.tolist() == [True, False, False] and (decoded[0] == blocks[0]).all()


def test_silent_users_send_nothing_and_wrong_blocks_are_refused():
    transmitter = NrPuschTransmitter("two-users")
    block = bytes(transmitter.block_bytes[0])
    sent = transmitter.modulate([[block, None], [None, None], [None, block]]).reshape(3, -1, 2)
    assert sent.any(axis=1).tolist() == [[True, False], [False, False], [False, True]]
    with pytest.raises(InputError, match="user 1 must be 816 bytes"):
        transmitter.modulate([[block, b"short"]])
    with pytest.raises(InputError, match="list of 2 block"):
        transmitter.modulate([block, block])
