import pytest
from gnuradio import arraysync

from support import companion


def test_companion_variables_reach_the_emulator_even_when_named_like_parameters(tmp_path):
    graph = companion.platform().make_flow_graph()
    graph.options_block.params["id"].set_value("callbacks")

    def add(block_id, name, **values):
        block = graph.new_block(block_id)
        for key, value in {"id": name, **values}.items():
            block.params[key].set_value(str(value))
        return block

    start = {"samp_rate": 1e6, "doppler": 0.1, "dc_dbc": -30, "snr_db": 20, "hold": False}
    for name, value in start.items():
        add("variable", name, value=value)
    add("variable_arraysync_jakes", "model", doppler="doppler")
    add("variable_arraysync_front_end", "front_end", dc_dbc="dc_dbc")
    source = add("arraysync_transmitter", "source")
    names = ("model", "front_end", "snr_db", "hold")
    emulator = add("arraysync_channel_emulator", "emulator", **{name: name for name in names})
    sink = add("blocks_null_sink", "sink", vlen=64)
    graph.rewrite()
    graph.connect(source.sources[0], emulator.sinks[0])
    graph.connect(emulator.sources[0], sink.sinks[0])
    top = companion.build(graph, tmp_path)

    top.set_doppler(0.3)
    top.set_dc_dbc(-10)
    top.set_snr_db(5)
    top.set_hold(True)
    running = top.emulator._core._emulator
    assert (running.model.doppler, running.snr_db, running.hold) == (0.3, 5, True)
    assert running.front_end == arraysync.FrontEnd(dc_dbc=-10)
    with pytest.raises(arraysync.InputError, match="snr_db"):
        top.set_snr_db("loud")
