import numpy as np
import pytest
from gnuradio.arraysync.frontend.detector.history import History
from gnuradio.arraysync.links.nr_pusch.cell import Cell
from gnuradio.arraysync.links.nr_pusch.dmrs_match import DmrsMatcher
from gnuradio.arraysync.links.nr_pusch.search import SlotSearch
from gnuradio.arraysync.links.nr_pusch.slots import SlotLayout

from support import nr

RATE = 7.68e6
ONE = Cell.from_dict(nr.cell())
TWO = Cell.from_dict(nr.cell(nr.grant(), nr.grant(dmrs_port=1)))


def search(cell, samples, piece=1 << 30):
    history, slots = History(samples.shape[1]), []
    finder = SlotSearch(SlotLayout(cell, RATE), history, samples.shape[1])
    for first in range(0, len(samples), piece):
        history.borrow(samples[first : first + piece])
        history.ended = first + piece >= len(samples)
        while found := finder.next():
            slots += found
        history.release(finder.oldest)
    return slots


def assert_found(slots, expected, within=2):
    expected = sorted({block[:2] for block in expected})
    assert [slot.number for slot in slots] == [number for _, number in expected]
    assert np.abs(np.subtract([slot[:2] for slot in slots], expected)).max() <= within


@pytest.mark.parametrize("piece", [997, 1 << 30])
def test_slots_are_found_between_silences_whichever_port_sends(piece):
    sends = [[None, 0], [None, None], [0, None], [0, 0], *[[None, None]] * 6, [None, 0]]
    samples, blocks = nr.uplink(TWO, RATE, sends, first_slot=17, snr_db=-2, cfo=[0.4, -0.3])
    assert_found(search(TWO, samples, piece), blocks)


def test_a_lone_slot_is_found_at_any_timing():
    samples, ((start, *rest),) = nr.uplink(
        TWO, RATE, [[None, 0]], first_slot=5, lead=4200, snr_db=0
    )
    for lead in range(0, 4200, 89):
        assert_found(search(TWO, samples[start - lead :]), [(lead, *rest)])


@pytest.mark.parametrize("dropped", [20, 64, 128, 1000])
def test_timing_is_found_again_after_lost_samples(dropped):
    samples, blocks = nr.uplink(ONE, RATE, [[0]] * 8, snr_db=10)
    samples = np.delete(samples, np.s_[blocks[4][0] - dropped : blocks[4][0]], axis=0)
    moved = [(start - dropped, number) for start, number, *_ in blocks[4:]]
    assert_found(search(ONE, samples), blocks[:4] + moved)


def test_the_start_is_the_first_path_of_the_earliest_user():
    paths = ((0, -5), (9, 0))
    samples, blocks = nr.uplink(TWO, RATE, [[0, 0]] * 2, paths=paths, delay=[6, 0], snr_db=20)
    assert_found(search(TWO, samples), blocks, within=1)


def test_many_equal_paths_do_not_hide_each_other():
    paths = [(lag, -8) for lag in range(0, 18, 3)]
    samples, blocks = nr.uplink(TWO, RATE, [[0, 0]] * 3, paths=paths, antennas=1, snr_db=10)
    assert_found(search(TWO, samples), blocks, within=6)


def test_an_offset_a_tone_and_nan_do_not_hide_slots():
    samples, blocks = nr.uplink(ONE, RATE, [[0]] * 4, snr_db=5)
    samples += 10 + np.exp(-0.3j * np.arange(len(samples)))[:, None].astype(np.complex64)
    samples[blocks[1][0] + 700] = np.nan
    assert_found(search(ONE, samples), blocks)


def test_an_unlisted_user_with_the_other_cover_code_does_not_move_the_timing():
    samples, blocks = nr.uplink(TWO, RATE, [[0, 3]] * 3, cfo=[0.1, -0.2])
    assert_found(search(ONE, samples), blocks)


def test_many_antennas_far_below_the_noise():
    paths = [(lag, -6) for lag in range(4)]
    samples, blocks = nr.uplink(TWO, RATE, [[0, 0]], antennas=64, snr_db=-8, paths=paths, lead=1100)
    for lead in range(0, 128, 32):
        assert_found(search(TWO, samples[lead:]), [(1100 - lead, 0)])


def test_another_cell_and_silence_give_no_slot():
    samples, _ = nr.uplink(Cell.from_dict(nr.cell(cell_id=78)), RATE, [[0]] * 20, snr_db=30)
    assert search(ONE, samples) == search(ONE, 0 * samples) == []


@pytest.mark.parametrize("interference", [0, 1, 100])
def test_false_alarms_stay_below_their_rate_however_alike_the_antennas(interference):
    noise = np.random.default_rng(0).standard_normal((300_000, 10), np.float32).view(np.complex64)
    history, starts = History(4), np.arange(1000) * 256
    history.borrow(noise[:, :4] + interference * noise[:, 4:])
    matcher = DmrsMatcher(SlotLayout(ONE, RATE), history, 4)
    rate = matcher.confirm(starts, starts // 256 % 20, 0.05).found.mean()
    assert rate <= 0.05 and (rate > 0.01 or interference < 100)
