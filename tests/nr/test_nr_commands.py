import csv
import json

import numpy as np
import pytest

from support import nr
from support.command import arraysync_command


@pytest.fixture(scope="module")
def uplink(tmp_path_factory):
    stem = tmp_path_factory.mktemp("nr") / "up"
    stem.with_suffix(".json").write_text(json.dumps(nr.cell()))
    link = ["--cell", stem.with_suffix(".json"), "--antennas", 2, "--snr-db", 15, "--frames", 5]
    faults = ["--datatype", "ci16_le", "--dc-dbc", -5, "--clock-ppm", 10]
    assert arraysync_command("emulate", "nr-pusch", stem, *link, *faults).status == 0
    return stem


def decode(recording, cell, *options):
    return arraysync_command("decode", "nr-pusch", recording, "--cell", cell, *options)


def decode_as(cell, recording, folder, *options):
    (folder / "cell.json").write_text(json.dumps(cell))
    return decode(recording, folder / "cell.json", "--json", *options)


def test_what_is_emulated_is_decoded(uplink, tmp_path):
    files = uplink.with_suffix(".sigmf-meta"), uplink.with_suffix(".cell.json")
    outcome = decode(*files, "--json", "--output", tmp_path / "bytes")
    blocks = json.loads(uplink.with_suffix(".truth.json").read_text())["blocks"]
    assert outcome.status == 0 and len(blocks) == 5
    for packet, block in zip(outcome.frames, blocks, strict=True):
        assert all(packet[key] == block[key] for key in ("slot", "user", "data"))
        assert packet["start"] == pytest.approx(block["start"], abs=4)
        assert packet["cfo_hz"] == pytest.approx(block["cfo_hz"], abs=60)
    assert (tmp_path / "bytes").read_bytes().hex() == "".join(block["data"] for block in blocks)
    assert "slot" in decode(*files).out.splitlines()[0]


def test_a_wrong_rnti_fails_the_crc(uplink, tmp_path):
    outcome = decode_as(nr.cell(nr.grant(rnti=1)), uplink.with_suffix(".sigmf-meta"), tmp_path)
    assert [(p["crc_ok"], p["reason"], p["data"]) for p in outcome.frames] == [
        (False, "CRC failed", "")
    ] * 5
    assert outcome.status == 1 and "rnti" in outcome.err and "no DMRS" not in outcome.err


def test_a_wrong_cell_id_and_noise_give_no_dmrs(uplink, tmp_path):
    np.random.default_rng(0).standard_normal(200_000, np.float32).tofile(tmp_path / "noise.cf32")
    for outcome in (
        decode_as(nr.cell(cell_id=78), uplink.with_suffix(".sigmf-meta"), tmp_path),
        decode_as(nr.cell(), tmp_path / "noise.cf32", tmp_path, "--sample-rate", 10e6),
    ):
        assert (outcome.status, outcome.out) == (1, "")
        assert "no DMRS" in outcome.err and "cell_id" in outcome.err and "CRC" not in outcome.err


def test_a_rate_that_cannot_hold_the_carrier_is_refused(uplink, tmp_path):
    outcome = decode_as(nr.cell(carrier_prbs=51), uplink.with_suffix(".sigmf-meta"), tmp_path)
    assert outcome.status == 2 and "18.36 MHz wide" in outcome.err


def test_the_experiment_compares_both_methods(tmp_path):
    options = ["--values", 0, 0.2, "--frames", 3, "--snr-db", 15, "--workers", 1]
    assert (
        arraysync_command("simulate", "nr-offset", *options, "--output", tmp_path / "o").status == 0
    )
    rows = csv.DictReader((tmp_path / "o.csv").read_text().splitlines())
    errors = {(r["offset"], r["curve"]): float(r["mean"]) for r in rows if "block" in r["metric"]}
    assert errors == {("0", "auto"): 0, ("0.2", "auto"): 0, ("0", "dmrs-only"): 0} | {
        ("0.2", "dmrs-only"): 1
    }
