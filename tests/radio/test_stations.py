"""A base station and two users, as three processes with unrelated times and clocks."""

import re

import numpy as np
import pytest

from support import stations


@pytest.mark.timeout(300)
@pytest.mark.parametrize(("timing", "flights"), [("beacon", 2), ("pps", 1)])
def test_both_files_arrive_whole(timing, flights, tmp_path):
    base, users, sent, received = stations.exchange(tmp_path, timing, seconds=0.3)
    assert [outcome.status for outcome in (base, *users)] == [0, 0, 0], (base.err, users)
    assert received == sent
    starts = []
    for user, hardware in enumerate(stations.USERS):
        (error,) = re.findall(rf"user {user}'s timing error is (\S+) samples", base.err)
        assert float(error) == pytest.approx(flights * 1e6 * hardware["path"], abs=0.5)
        packets = [packet for packet in base.frames if packet["user"] == user]
        np.testing.assert_allclose([p["doa"] for p in packets], hardware["angle"], atol=1)
        starts.append({packet["start"] for packet in packets})
    assert len(starts[0] & starts[1]) >= 10, "the users did not send at once"
