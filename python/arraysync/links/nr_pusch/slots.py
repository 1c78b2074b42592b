"""Where a cell's symbols, subcarriers and DMRS lie at one sample rate: TS 38.211 §5.3 and §6.4."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, check_number
from ...limits import MAX_FFT_LEN
from ...waveform.format import FrameFormat
from .cell import PRB_CARRIERS, SLOT_SYMBOLS, Cell, Grant
from .sequences import dmrs_sequence

# Prefixes are whole numbers of samples where the FFT length is a multiple of this.
FFT_STEP = 128
# The DMRS takes the power of the comb that is kept free of data.
DMRS_GAIN = np.float32(np.sqrt(2))


def native_rate(cell: Cell, sample_rate: float | None = None) -> float:
    """`sample_rate` if the cell's symbols are whole samples at it, or else the usual rate."""
    spacing, carriers = cell.spacing_khz * 1e3, cell.carrier_prbs * PRB_CARRIERS
    if sample_rate is not None:
        if check_number("the sample rate", sample_rate, 0) < carriers * spacing:
            raise InputError(
                f"{cell.carrier_prbs} resource blocks at {cell.spacing_khz} kHz are "
                f"{carriers * spacing / 1e6:g} MHz wide, which {sample_rate / 1e6:g} MS/s cannot "
                "hold; check the sample rate and carrier_prbs"
            )
        fft_len = round(sample_rate / spacing / FFT_STEP) * FFT_STEP
        if fft_len <= MAX_FFT_LEN and math.isclose(fft_len * spacing, sample_rate, rel_tol=1e-6):
            return fft_len * spacing
    return spacing * max(FFT_STEP, 1 << math.ceil(math.log2(carriers / 0.85)))


class SlotLayout:
    """A cell's slots in samples.

    At 60 kHz every other slot begins with a longer prefix. A slot's *frame* leaves that excess out,
    so that all frames have one shape. Elsewhere, frame and slot are the same.
    """

    def __init__(self, cell: Cell, sample_rate: float | None = None) -> None:
        self.cell, self.spacing = cell, cell.spacing_khz * 1e3
        self.sample_rate = native_rate(cell, sample_rate)
        if sample_rate is not None and not math.isclose(
            sample_rate, self.sample_rate, rel_tol=1e-6
        ):
            raise InputError(
                f"NR's symbols are not whole samples at {sample_rate / 1e6:g} MS/s; use a multiple "
                f"of {FFT_STEP * self.spacing / 1e6:g} MS/s, such as {self.sample_rate / 1e6:g}"
            )
        self.fft_len = round(self.sample_rate / self.spacing)
        self.cp_len = 9 * self.fft_len // FFT_STEP  #: the normal prefix
        per_subframe = cell.spacing_khz // 15
        self.slot_count = 10 * per_subframe  #: in a radio frame
        prefixes = np.full(per_subframe * SLOT_SYMBOLS, self.cp_len)
        prefixes[:: 7 * per_subframe] += per_subframe * self.fft_len // FFT_STEP
        bodies = np.cumsum(prefixes + self.fft_len) - self.fft_len
        prefixes = prefixes.reshape(per_subframe, SLOT_SYMBOLS)
        self.prefixes = prefixes[-1]  #: of a frame's symbols
        self.body_starts = np.cumsum(self.prefixes + self.fft_len) - self.fft_len
        self.frame_len = int(self.body_starts[-1]) + self.fft_len
        #: For each slot number, the samples by which the slot begins before its frame.
        self.excess = np.tile(prefixes[:, 0] - self.prefixes[0], 10)
        cycles = cell.frequency_hz / self.sample_rate * bodies.reshape(per_subframe, -1) % 1
        #: (slot numbers, symbols): the factor that §5.4 puts on each symbol.
        self.carrier_phase = np.tile(np.exp(-2j * np.pi * cycles), (10, 1)).astype(np.complex64)

    def distance(self, number: int, slots: ArrayLike) -> np.ndarray:
        """Samples from the frame of slot `number` to the frames so many slots later."""
        starts = np.cumsum(self.excess + self.frame_len)
        turns, later = np.divmod(number + np.asarray(slots), self.slot_count)
        return turns * starts[-1] + starts[later] - starts[number]

    def bins(self, grant: Grant) -> np.ndarray:
        """The FFT bins of a grant's subcarriers, from the lowest frequency up."""
        first = grant.first_prb * PRB_CARRIERS - self.cell.centre
        return (first + np.arange(grant.prbs * PRB_CARRIERS)) % self.fft_len

    @cached_property
    def payload_symbols(self) -> list[int]:
        """The symbols in which any user has data, which are the rows of a grid."""
        return sorted({symbol for grant in self.cell.users for symbol in grant.data_symbols})

    @cached_property
    def data_cells(self) -> list[np.ndarray]:
        """For each user, where its data lie in its flattened grid, in the order they are sent."""
        cells = []
        for grant in self.cell.users:
            rows = np.searchsorted(self.payload_symbols, grant.data_symbols)
            cells.append((rows[:, None] * self.fft_len + self.bins(grant)).ravel())
        return cells

    def dmrs_bins(self, grant: Grant) -> np.ndarray:
        return self.bins(grant)[grant.dmrs_port // 2 :: 2]

    @cached_property
    def dmrs(self) -> list[np.ndarray]:
        """Each user's DMRS at unit power: (slot numbers, its DMRS symbols, its DMRS bins)."""
        values = []
        for grant in self.cell.users:
            first, end = 6 * grant.first_prb, 6 * grant.end_prb
            own = np.array(
                [
                    [dmrs_sequence(grant.dmrs_id, n, s, end)[first:] for s in grant.dmrs_symbols]
                    for n in range(self.slot_count)
                ]
            )
            own[..., 1::2] *= (-1) ** grant.dmrs_port  # The cover code.
            values.append(own)
        return values

    def reference(self, numbers: ArrayLike) -> np.ndarray:
        """The DMRS of these slots on the grid: (slots, users, symbols, fft_len)."""
        numbers, users = np.asarray(numbers), self.cell.users
        grid = np.zeros((len(numbers), len(users), SLOT_SYMBOLS, self.fft_len), np.complex64)
        for k, grant in enumerate(users):
            symbols = np.array(grant.dmrs_symbols)[:, None]
            grid[:, k, symbols, self.dmrs_bins(grant)] = DMRS_GAIN * self.dmrs[k][numbers]
        return grid

    def frame_format(self, number: int = 0) -> FrameFormat:
        """The frame of one slot number, without the carrier phase."""
        users = self.cell.users
        data = np.zeros((len(users), SLOT_SYMBOLS, self.fft_len), bool)
        for own, grant in zip(data, users, strict=True):
            own[np.array(grant.data_symbols)[:, None], self.bins(grant)] = True
        return FrameFormat.from_grid(
            self.reference([number])[0],
            data,
            cp_len=self.prefixes.tolist(),
            modulation=max(users, key=lambda grant: grant.symbol_bits).modulation,
            channel_taps=self.cp_len,
        )
