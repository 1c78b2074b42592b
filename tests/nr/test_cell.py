import json

import pytest
from gnuradio.arraysync import InputError
from gnuradio.arraysync.links.nr_pusch.cell import Cell, as_cell
from gnuradio.arraysync.links.nr_pusch.slots import SlotLayout, native_rate

from support.nr import cell, grant


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_is_read_as_windows_and_matlab_save_it(tmp_path, encoding):
    saved = cell(spacing_khz=30.0, users=grant(prbs=8.0, dmrs_symbols=2))
    path = tmp_path / "cell.json"
    path.write_text(json.dumps(saved, indent=1), encoding, newline="\r\n")
    assert as_cell(str(path)) == Cell.from_dict(cell(grant(dmrs_symbols=[2])))


def test_optional_keys_hold_for_the_cell_or_a_user_and_survive_saving(tmp_path):
    loaded = Cell.from_dict(cell(grant(mcs=27), grant(dmrs_id=9, mcs_table=1), mcs_table=2))
    assert [(u.modulation, u.dmrs_id, u.data_id) for u in loaded.users] == [
        ("qam256", 77, 77),
        ("qpsk", 9, 77),
    ]
    loaded.save(tmp_path / "cell.json")
    assert Cell.load(tmp_path / "cell.json") == loaded


def test_keys_that_switch_off_what_is_left_out_may_stay():
    assert Cell.from_dict(cell(grant(rv=0, ptrs=False, layers=1))) == Cell.from_dict(cell())


@pytest.mark.parametrize(
    ("document", "complaint"),
    [
        (cell(cellid=1), "did you mean 'cell_id'"),
        (
            cell(grant(dmrs_prot=1)),
            r"users\[0\] has an unknown key 'dmrs_prot'; did you mean 'dmrs_port'",
        ),
        (cell(version=2), "version 1, not 2"),
        (cell(spacing_khz=120), "15, 30 or 60"),
        (cell(frequency_hz=3.5), "in hertz"),
        (cell(users=[]), "users must be a list"),
        (cell(grant(first_prb=4)), "ends at resource block 11"),
        (cell(grant(mcs=28, mcs_table=2)), "mcs must be a whole number from 0 to 27"),
        (cell(grant(dmrs_port=4)), "dmrs_port"),
        (cell(grant(dmrs_symbols=[2, 3])), "double-symbol"),
        (cell(grant(dmrs_symbols=[])), "one to four"),
        (cell(grant(), grant(first_prb=7, prbs=1)), "share resource blocks and DMRS port 0"),
        (cell(grant(uci_bits=2)), "control information"),
        (cell(grant(rv=2)), "HARQ"),
        (cell(harq=True), "HARQ"),
        (cell(grant(transformPrecoder="enabled")), "transform precoding"),
        (cell(transform_precoding=True), "transform precoding"),
        (cell(grant(ptrs={"time_density": 2})), "PT-RS"),
        (cell(grant(frequency_hopping="intraSlot")), "hopping"),
        (cell(grant(layers=2)), "layers 2, but only 1"),
    ],
)
def test_mistakes_and_what_is_left_out_are_named(document, complaint):
    with pytest.raises(InputError, match=complaint):
        Cell.from_dict(document)


def test_sample_rates():
    wide = Cell.from_dict(cell(carrier_prbs=51))
    rates = [native_rate(wide, rate) for rate in (None, 23.04e6, 25e6, 61.44e6 + 0.01)]
    assert rates == [30.72e6, 23.04e6, 30.72e6, 61.44e6]
    with pytest.raises(InputError, match=r"18\.36 MHz wide"):
        native_rate(wide, 15.36e6)
    with pytest.raises(InputError, match=r"multiple of 3\.84 MS/s"):
        SlotLayout(wide, 25e6)
