"""The examples for radios, on the real gr-uhd and gr-soapy with fake devices."""

import numpy as np
import pytest
from gnuradio import blocks
from gnuradio.arraysync import Calibration, FrameDetector, FrameFormat, Recording

from support import companion, radio, stations
from support.flowgraphs import messages
from support.references import PHASE_DEG, frames_on_air, through_channels

FORMAT = FrameFormat.preset("wifi")
PERIOD = FORMAT.frame_len + 400


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hearing(air, **hardware):
    return radio.usrp(**radio.hearing(air, "."), speed=50, **hardware)


@pytest.mark.parametrize("example", ["usrp_receive", "soapy_receive"])
def test_receive_shows_the_direction_from_calibration_to_a_change_of_gain(example, tmp_path):
    air = through_channels(frames_on_air(FORMAT, 4, 2, 90, cfo=1.3), 2)
    soapy = example == "soapy_receive"
    address = "soapy:" + radio.soapy(**radio.hearing(air, ".")) if soapy else hearing(air)
    top = companion.build(companion.load(example, address=address, samp_rate=2e5), tmp_path)
    (estimates,) = companion.watch_estimates(top)
    with companion.running(top):
        companion.wait_until(lambda: len(estimates()) >= 3)
        top.calibrate.click()
        companion.wait_until(lambda: sum(not e["calibration_stale"] for e in estimates()) >= 4)
        top.set_gain(0.7)
        companion.wait_until(lambda: estimates()[-1]["calibration_stale"])
    before, after = estimates()[0], [e for e in estimates() if not e["calibration_stale"]]
    assert before["calibration_stale"]
    assert before["doa"][0][0] != pytest.approx(90, abs=20)
    np.testing.assert_allclose([e["doa"][0][0] for e in after], 90, atol=0.5)
    for estimate in (before, *after):
        assert estimate["cfo_hz"][0] == pytest.approx(1.3 * 2e5 / 64, abs=10)
        assert estimate["evm_db"][0] < -20


def test_receive_keeps_five_boards_coherent_through_an_overflow_and_a_retune(tmp_path):
    air = frames_on_air(FORMAT, 4, 5, 50)
    address = hearing(air, boards=5, channels=1, overflow=PERIOD + 999, lost=70)
    graph = companion.load("usrp_receive", address=address, clock="external", samp_rate=2e5)
    graph.get_block("array").params["antennas"].set_value("5")
    top = companion.build(graph, tmp_path)
    (estimates,) = companion.watch_estimates(top)
    with companion.running(top):
        companion.wait_until(lambda: len(estimates()) >= 3)
        top.set_frequency(915e6)
        retuned = len(estimates())
        companion.wait_until(lambda: len(estimates()) >= retuned + 8)
    assert [e["dropped_frames"] for e in estimates()[:2]] == [0, 1]
    assert estimates()[-1]["rx_freq"] == pytest.approx(915e6, abs=1)
    steady = estimates()[:2] + estimates()[-2:]
    np.testing.assert_allclose([e["doa"][0][0] for e in steady], 50, atol=1)


def test_what_is_recorded_replays(tmp_path):
    air = frames_on_air(FORMAT, 4, 2, 70) * np.exp(1j * np.radians(PHASE_DEG[:2]))
    address = hearing(air, overflow=100, lost=50)
    companion.build(companion.load("usrp_record", address=address, duration=0.015), tmp_path).run()
    recording = Recording("capture")
    np.testing.assert_allclose(recording.read(100), air[150:15050], atol=1e-4)
    assert [(at, round(hertz)) for at, hertz, _ in recording.captures] == [
        (0, 2.45e9),
        (100, 2.45e9),
    ]

    Calibration(gain_db=[0, 0], phase_deg=PHASE_DEG[:2], frequency_hz=2.45e9).save("found.json")
    graph = companion.load("replay", recording="capture", calibration="found.json")
    top = companion.build(graph, tmp_path)
    (estimates,) = companion.watch_estimates(top)
    with companion.running(top):
        companion.wait_until(lambda: len(estimates()) >= 6)
    assert not any(e["calibration_stale"] for e in estimates())
    np.testing.assert_allclose([e["doa"][0][0] for e in estimates()], 70, atol=1)


def test_transmit_sends_frames_below_full_scale(tmp_path):
    top = companion.build(companion.load("usrp_transmit", address=radio.usrp(air=".")), tmp_path)
    with companion.running(top):
        companion.wait_until(lambda: sum(len(sent) for _, sent in radio.transmitted(".")) >= 30000)
        top.set_frequency(915e6)
        companion.wait_until(lambda: abs(radio.transmitted(".")[-1][0]["carrier"] - 915e6) < 1)
    pieces = radio.transmitted(".")
    sent = np.concatenate([samples for _, samples in pieces])[:30000]
    assert 0.3 < np.abs(sent).max() < 1
    assert FrameDetector(FORMAT, 1).detect(sent).start == pytest.approx([0, 10000, 20000], abs=4)
    assert pieces[0][0]["carrier"] == pytest.approx(2.45e9, abs=1)


def test_the_base_station_prints_the_packets_and_timing_of_both_users(tmp_path):
    def station(example, hardware, **values):
        (folder := tmp_path / f"{example}{values.get('user', '')}").mkdir()
        address = radio.usrp(air=tmp_path, speed=10, **hardware)
        return companion.build(companion.load(example, address=address, **values), folder)

    base, packets = station("usrp_base_station", stations.BASE), blocks.message_debug()
    base.msg_connect(base.receiver, "pdus", packets, "store")
    users = [
        station("usrp_user", hardware, user=user, advance=2e6 * hardware["path"])
        for user, hardware in enumerate(stations.USERS)
    ]

    def heard():
        return {(about["user"], bytes(data)) for about, data in messages(packets)}

    with companion.running(base), companion.running(users[0]), companion.running(users[1]):
        companion.wait_until(lambda: len(heard()) == 2)
        companion.wait_until(lambda: np.isfinite(base.radio.timing_error).all())
    assert heard() == {(user, b"hello from user %d" % user) for user in range(2)}
    np.testing.assert_allclose(base.radio.timing_error, 0, atol=0.5)
