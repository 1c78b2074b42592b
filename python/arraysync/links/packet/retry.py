"""A second try at frames that fail, with the decoder's best guess as further training."""

import numpy as np

from ...backend.demap import payload_llrs
from ...geometry import Array
from ...receivers.grid import GridReceiver
from ...waveform.format import FrameFormat
from ...waveform.transmitter import Transmitter


class GuidedReceiver:
    """Even a guess that fails its checksum has most bits right.

    Every other payload symbol is taken as known in order to receive the rest, and then the other
    way round, so that no symbol confirms its own errors.
    """

    def __init__(self, fmt: FrameFormat, array: Array, max_cfo: float = 0.5) -> None:
        self._format, self._modulator = fmt, Transmitter(fmt)
        self._halves = []
        for half in (np.s_[0::2], np.s_[1::2]):
            data = np.zeros_like(fmt.data)
            data[:, fmt.payload_symbols[half]] = fmt.data[:, fmt.payload_symbols[half]]
            reference = fmt.reference + (fmt.data & ~data)
            settings = fmt.cp_lens, fmt.modulations, fmt.channel_taps, fmt.preamble
            grid = FrameFormat.from_grid(reference, data, *settings)
            receiver = GridReceiver(grid, array, recover=False, directions=False, max_cfo=max_cfo)
            self._halves.append((half, receiver))
        self._plain = GridReceiver(fmt, array, refine=False, directions=False, max_cfo=max_cfo)
        #: What to add to the offsets, try by try. Without pilots, decisions can settle on an offset
        #: that is wrong by a quarter turn over the frame.
        self.shifts = [0.0]
        if not fmt.reference[:, fmt.payload_symbols].any():
            quarter_turn = fmt.fft_len / (4 * np.ptp(fmt.body_starts))
            self.shifts += [quarter_turn, -quarter_turn]

    def unguided(self, frames: np.ndarray, cfo: np.ndarray) -> list[np.ndarray]:
        """Each user's LLRs at these offsets, from which to guess."""
        result = self._plain.process_known(frames, cfo)
        return [result.llrs(self._format, user) for user in range(cfo.shape[1])]

    def __call__(
        self, frames: np.ndarray, cfo: np.ndarray, bits: list[np.ndarray]
    ) -> list[np.ndarray]:
        """Each user's LLRs, from its guessed `bits` (frames, capacity) and the offsets."""
        fmt, users = self._format, range(len(bits))
        sent = np.repeat(fmt.reference[None], len(frames), axis=0)
        for user in users:
            rows, bins = fmt.payload_cells(user)
            sent[:, user, fmt.payload_symbols[rows], bins] = self._modulator.map_bits(
                user, bits[user]
            )
        shape = (*cfo.shape, fmt.data_symbols, fmt.fft_len)
        symbols, variance = np.empty(shape, np.complex64), np.empty(shape, np.float32)
        for half, receiver in self._halves:
            result = receiver.process_known(frames, cfo, reference=sent * ~receiver.format.data)
            symbols[:, :, half], variance[:, :, half] = result.symbols, result.noise_variance
        return [payload_llrs(fmt, user, symbols, variance) for user in users]
