"""What the plots promise: no user under another, no data under a legend, and error bars."""

import numpy as np
from gnuradio.arraysync import FrameFormat
from gnuradio.arraysync.analysis import plots


def test_users_with_one_offset_stand_side_by_side_above_the_legend(tmp_path):
    figure, (axes,) = plots.panels("offsets", 1)
    estimates = {"cfo": np.full((5, 3), 0.1), "cfo_std": np.tile([0.01, 0.02, 0.03], (5, 1))}
    plots.offsets(axes, np.arange(5), estimates)
    plots.save(figure, tmp_path / "plot.png", overwrite=False)
    places = [series.lines[0].get_xdata() for series in axes.containers]
    assert len(np.unique(places)) == 15
    reach = [series.lines[2][0].get_segments()[0][:, 1] for series in axes.containers]
    np.testing.assert_allclose(reach, [[0.08, 0.12], [0.06, 0.14], [0.04, 0.16]])
    legend = axes.get_legend().get_window_extent()
    assert 0 <= legend.y0 < legend.y1 < axes.xaxis.label.get_window_extent().y0


def test_each_user_s_constellation_has_its_own_square():
    fmt = FrameFormat.preset("uplink")
    _, (axes,) = plots.panels("symbols", 1)
    plots.constellation(axes, fmt, np.full((1, 4, 3, 64), 0.5 + 0.5j), "the same for all")
    clouds = [line.get_xydata() for line in axes.lines if line.get_marker() == "."]
    assert len(np.unique(np.concatenate(clouds), axis=0)) == 4
