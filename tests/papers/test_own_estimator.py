"""A function as `method`, in the classes, the blocks and the commands."""

import csv
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync import FrameFormat, InputError, LinearArray, papers
from gnuradio.arraysync.channel.emulator import random_link
from gnuradio.arraysync.receivers.quality import symbol_error_rate
from gnuradio.arraysync.scenarios import scenario_type

from support.command import arraysync_command
from support.flowgraphs import frame_source, messages
from support.ofdma import multipath_frames

ESPRIT = Path(__file__).parents[2] / "examples" / "esprit.py"
LINKS = {
    "hst": ({"antennas": 32, "snr_db": 25}, papers.hst.no_cobp),
    "uplink": ({"antennas": 64, "users": 2, "snr_db": 25}, papers.uplink.fs_beam),
    "interleaved": ({"snr_db": 25, "paths": (2,)}, papers.interleaved.gmle),
    "cfo-doa": ({"snr_db": 30, "clusters": (1,)}, papers.cfo_doa.rank_reduction),
    "mmwave": ({"snr_db": 30}, papers.mmwave.lmmse_em),
}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def link(name, method, frames=4):
    scenario = scenario_type(name)(method=method, **LINKS[name][0])
    fmt, rng = scenario.frame_format(), np.random.default_rng(1)
    model = scenario.channel_model(fmt)
    return scenario.receiver(fmt), *random_link(fmt, model, scenario.snr_db, rng, frames)


@pytest.mark.parametrize("name", LINKS)
def test_a_paper_s_function_is_reported_and_the_back_end_does_the_rest(name):
    given = []

    def recorded(frames, fmt, array):
        given.append(LINKS[name][1](frames, fmt, array))
        return given[-1]

    receiver, frames, sent, truth = link(name, recorded)
    result = receiver.process(frames)
    assert result.valid.all()
    for key, values in given[0].items():
        np.testing.assert_array_equal(getattr(result, key), values)
    np.testing.assert_allclose(result.cfo, truth["cfo"], atol=0.04)
    assert symbol_error_rate(receiver.format, result.symbols, sent).mean() < 0.01


@pytest.mark.parametrize("name", LINKS)
def test_a_wrong_estimator_is_not_believed_in_silence(name):
    receiver, frames, _, truth = link(name, lambda *_: {"cfo": truth["cfo"] + 0.3})
    assert all(receiver.process(frames).reason)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (np.zeros((4, 2)), "must return a dict"),
        ({"offset": np.zeros((4, 2))}, "must return a dict"),
        ({"cfo": np.zeros((2, 4))}, r"shaped \(frames, users\)"),
        ({"cfo": np.zeros((4, 2), complex)}, "real numbers"),
        (None, "not NoneType"),
        ({"cfo": None}, "must return a dict"),
        ({"cfo": np.zeros((4, 2)), "snr": 1}, "snr"),
        ({"cfo": 0.1}, r"shaped \(frames, users\)"),
        ({"cfo": np.full((4, 2), "0.1")}, "real numbers"),
        ({"cfo": [[0.1, 0.2], [0.1]] * 2}, "real numbers"),
        ({"cfo": np.zeros((4, 2)), "doppler": np.zeros((4, 2))}, r'"doppler" .* \(frames\)'),
        ({"cfo": np.zeros((4, 2)), "doa": np.zeros((4, 3, 1))}, '"doa"'),
    ],
)
def test_a_malformed_answer_is_named(answer, words):
    receiver, frames, _, _ = link("uplink", lambda *_: answer)
    with pytest.raises(InputError, match=words):
        receiver.process(frames)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e30, 77.3])
@pytest.mark.parametrize("name", LINKS)
def test_a_wild_estimate_costs_only_its_frame(name, value):
    receiver, frames, _, truth = link(name, lambda *_: {"cfo": given})
    given = truth["cfo"].copy()
    given[1] = value
    result = receiver.process(frames)
    assert [bool(reason) for reason in result.reason] == [False, True, False, False]
    np.testing.assert_array_equal(result.cfo[::2], given[::2])


def test_a_block_publishes_the_function_s_estimates():
    fmt, array = FrameFormat.preset("wifi", data_symbols=4), LinearArray(4)
    model = arraysync.OneRingModel(array, [60], cfo=0.1, taps=3)
    frames, _, _ = random_link(fmt, model, 25, np.random.default_rng(0), 5)

    def constant(frames, fmt, array):
        return {"cfo": np.full(len(frames), 0.101), "doa": np.full((len(frames), 1), 61.0)}

    top, store, sink = gr.top_block(), blocks.message_debug(), blocks.vector_sink_c()
    receiver = arraysync.blocks.uplink_receiver(fmt, array, method=constant)
    source = frame_source(frames)
    top.connect(source, receiver, sink)
    top.msg_connect(receiver, "estimates", store, "store")
    top.run()
    found = [(np.ravel(e["cfo"])[0], np.ravel(e["doa"])[0]) for e in messages(store)]
    assert found == [(0.101, 61)] * 5
    assert np.abs(np.array(sink.data())[:, None] - fmt.constellation.points).min(1).mean() < 0.1


@pytest.mark.parametrize("paths", [2, [2, 2, 12, 12]])
def test_esprit_finds_the_offsets(paths):
    fmt, counts = FrameFormat.preset("interleaved"), np.broadcast_to(paths, 4).tolist()
    frames, cfo, _ = multipath_frames(fmt, 20, counts, np.random.default_rng(1))
    found = runpy.run_path(str(ESPRIT))["esprit"](frames, fmt, LinearArray(8), paths)
    assert np.median(np.abs(found["cfo"] - cfo)) < 5e-3


def test_simulate_draws_esprit_beside_the_paper_s_methods():
    flags = ["--paths", 2, "--values", 20, "--frames", 20, "--workers", 1]
    done = arraysync_command("simulate", "interleaved-snr", *flags, "--method", f"{ESPRIT}:esprit")
    assert done.status == 0, done.err
    with Path("interleaved-snr.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if row["metric"] == "offset MSE"]
    mse = {row["curve"]: float(row["mean"]) for row in rows}
    assert mse["gmle"] < mse["esprit"] < 3 * mse["gmle bound (50)"]
    assert mse["esprit"] != mse["gsse"]


@pytest.mark.parametrize("name", ["hst", "uplink", "cfo-doa", "mmwave"])
def test_every_paper_s_experiment_takes_a_function(name):
    function = LINKS[name][1]
    flags = ["--values", 20, "--frames", 2, "--workers", 1, "--output", "out"]
    method = f"{function.__module__}:{function.__name__}"
    done = arraysync_command("simulate", f"{name}-snr", *flags, "--method", method)
    assert done.status == 0, done.err
    with Path("out.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if row["curve"] == function.__name__]
    assert [float(row["mean"]) < 1e-3 for row in rows if row["metric"] == "offset MSE"] == [True]


def test_sync_runs_an_edited_copy_of_a_paper():
    shutil.copy(papers.uplink.__file__, "copy.py")
    with Path("copy.py").open("a") as file:
        file.write("\ndef mine(frames, fmt, array):\n")
        file.write("    return {'cfo': fs_beam(frames, fmt, array)['cfo'].round(2)}\n")
    arraysync_command("emulate", "uplink", "link", "--antennas", 32, "--users", 2, "--frames", 4)
    done = arraysync_command("sync", "uplink", "link", "--json", "--method", "copy.py:mine")
    found = np.array([frame["cfo"] for frame in done.frames])
    np.testing.assert_array_equal(found, found.round(2))
    np.testing.assert_allclose(found, np.load("link.truth.npz")["cfo"], atol=0.02)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("def other(frames, fmt, array): pass", "has no function 'mine'"),
        ("def mine(frames): pass", "must take (frames, fmt, array)"),
        ("x = 1\nimport nothing_of_the_kind", "line 2 of"),
        ("def mine(frames, fmt, array): return 1", "must return a dict"),
    ],
)
def test_a_faulty_file_is_explained(text, words):
    Path("faulty.py").write_text(text)
    flags = ["--antennas", 4, "--users", 1, "--frames", 2]
    done = arraysync_command("demo", "uplink", *flags, "--method", "faulty.py:mine")
    assert done.status == 2
    assert words in done.err


def test_an_error_in_the_function_keeps_its_traceback():
    Path("faulty.py").write_text("def mine(frames, fmt, array):\n    return 1 / 0")
    with pytest.raises(ZeroDivisionError) as caught:
        arraysync_command("demo", "uplink", "--antennas", 4, "--method", "faulty.py:mine")
    assert caught.traceback[-1].path.name == "faulty.py"
