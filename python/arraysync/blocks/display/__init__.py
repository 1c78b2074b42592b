"""A live window on any receiver. Qt is imported only when the window is asked for."""

from typing import Any

import numpy as np
from gnuradio import gr

from ...errors import check_integer, check_number
from ...geometry import Array
from ...limits import MAX_ANTENNAS, MAX_USERS
from ...waveform.format import FrameFormat
from ..base import snapshots
from ..lifetime import HierBlock
from ..tags import LENGTH
from .taps import EstimateTap, StreamTap

_SYMBOLS_SHOWN = 800
_SAMPLES_HEARD = 8192
_ANTENNA_SAMPLES_KEPT = 1 << 16


class array_display(HierBlock):
    """Shows offsets over time, the angle spectrum with each user marked, and constellations.

    Input 0 takes the frames that the receiver takes, the next `users` inputs its symbols, and the
    message port `estimates` its estimates. `users` is a number, or a format. One more input may
    take the detector's input, which is shown while there are no frames. Where `array` is only a
    number of channels, their levels are shown in place of the angle spectrum. `history` is in
    points of the offset plot, and `update_time` in seconds.

    The inputs keep only the newest data and never wait for the window, which may be slow or absent.
    """

    def __init__(
        self,
        array: Array | int,
        users: int | FrameFormat = 1,
        history: int = 300,
        update_time: float = 0.1,
        length_tag: str = LENGTH,
    ) -> None:
        self._array = array if isinstance(array, Array) else None
        antennas = check_integer("antennas", getattr(array, "antennas", array), 1, MAX_ANTENNAS)
        users = len(users.users) if isinstance(users, FrameFormat) else users
        users = check_integer("users", users, 0, MAX_USERS)
        self._history = check_integer("history", history, 2, 100_000)
        self._update_time = check_number("update_time (in seconds)", update_time, 0.01, 3600)
        items = [snapshots(antennas), *[np.dtype(np.complex64)] * users]
        # Companion counts its hidden user port, so without users the samples may come one later.
        optional = [items[0]] * (1 if users else 2)
        sizes = [item.itemsize for item in items + optional]
        inputs = gr.io_signature.makev(len(sizes), len(sizes), sizes)
        super().__init__("array_display", inputs, gr.io_signature(0, 0, 0))

        # One sink an input: a shared one would end with the frames, and cut the receiver short.
        self._frames = StreamTap(items[0], _ANTENNA_SAMPLES_KEPT // antennas, length_tag)
        self._symbols = [StreamTap(item, _SYMBOLS_SHOWN) for item in items[1:]]
        self._samples = StreamTap(items[0], min(_SAMPLES_HEARD, _ANTENNA_SAMPLES_KEPT // antennas))
        for port, tap in enumerate(
            [self._frames, *self._symbols] + [self._samples] * len(optional)
        ):
            self.connect((self, port), tap)
        self._estimates = EstimateTap()
        self.message_port_register_hier_in("estimates")
        self.msg_connect(self, "estimates", self._estimates, "estimates")
        self._window: Any = None

    @property
    def skipped(self) -> int:
        """How many estimates were discarded because they came faster than the window took them."""
        return self._estimates.skipped

    def qwidget(self) -> Any:
        """The window, a PyQt widget. Call this on the thread of the QApplication."""
        if self._window is None:
            from .window import Window

            taps = (self._frames, self._symbols, self._samples, self._estimates)
            self._window = Window(*taps, self._array, self._history, self._update_time)
        return self._window
