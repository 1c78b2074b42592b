"""The Gold sequence of TS 38.211 §5.2.1, and the two uses that the PUSCH makes of it."""

import numpy as np

_DEGREE, _SKIPPED = 31, 1600


def _shift_register(state: int, taps: tuple[int, ...], length: int) -> np.ndarray:
    """x[n + 31] = Σ x[n + tap] over GF(2), from the bits of `state`."""
    bits = np.zeros(length, np.uint8)
    bits[:_DEGREE] = state >> np.arange(_DEGREE) & 1
    known = _DEGREE
    while known < length:
        # The recurrence also holds with all distances doubled, which gives ever longer runs.
        stride = 1 << (known // _DEGREE).bit_length() - 1
        count = min((_DEGREE - max(taps)) * stride, length - known)
        for tap in taps:
            first = known - (_DEGREE - tap) * stride
            bits[known : known + count] ^= bits[first : first + count]
        known += count
    return bits


def gold(c_init: int, length: int) -> np.ndarray:
    first = _shift_register(1, (0, 3), _SKIPPED + length)
    second = _shift_register(c_init, (0, 1, 2, 3), _SKIPPED + length)
    return (first ^ second)[_SKIPPED:]


def scrambling(rnti: int, identity: int, length: int) -> np.ndarray:
    """The bits that scramble a codeword: §6.3.1.1."""
    return gold((rnti << 15) + identity, length)


def dmrs_sequence(identity: int, slot: int, symbol: int, length: int) -> np.ndarray:
    """r(n) of §6.4.1.1.1.1, of unit power, with n_SCID = 0."""
    c_init = ((14 * slot + symbol + 1) * (2 * identity + 1) << 17) + 2 * identity
    signs = 1 - 2 * gold(c_init % (1 << 31), 2 * length).astype(np.float32)
    return (signs * np.float32(np.sqrt(0.5))).view(np.complex64)
