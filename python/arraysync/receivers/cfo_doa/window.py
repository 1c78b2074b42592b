"""The window length, and the conditions under which there is one."""

import numpy as np

from ...errors import InputError, check_integer

# The paper's window is about three quarters of the symbol. The cost grows with the cube of window
# times antennas, so larger arrays, which need less, get a shorter one.
_USUAL_SHARE = 50 / 64
_USUAL_DIMENSIONS = 200
_SPARE_SNAPSHOTS = 1.5


def shortest_window(sizes: np.ndarray, antennas: int, clusters: int) -> int:
    """Lemma 2's bound (25), for users of `sizes` carriers with up to `clusters` clusters each."""
    descending = np.sort(sizes)[::-1]
    return int(descending[0] + 1 + descending[antennas // clusters :].sum())


def choose_window(
    fft_len: int,
    symbols: int,
    sizes: np.ndarray,
    antennas: int,
    clusters: np.ndarray,
    window: int | None,
) -> int:
    """`window` if it can work, or else the reason; for None, a good one."""
    most = int(clusters.max())
    if antennas < 2 * most:
        raise InputError(
            f"{most} cluster(s) need at least {2 * most} antennas, twice as many (Lemma 2), but "
            f"there are {antennas}; add antennas or lower clusters"
        )
    shortest, dimensions = shortest_window(sizes, antennas, most), int(sizes @ clusters)
    if shortest > fft_len:
        raise InputError(
            f"Lemma 2 needs a window of {shortest} samples, but a symbol has {fft_len}; "
            "leave a carrier empty"
        )
    if window is None:
        usual = min(round(_USUAL_SHARE * fft_len), _USUAL_DIMENSIONS // antennas)
        ample = fft_len + 1 - int(np.ceil(_SPARE_SNAPSHOTS * dimensions / symbols))
        window = max(shortest, min(usual, ample))
    window = check_integer("window", window, 2, fft_len)
    if window < shortest:
        raise InputError(
            f"a window of {window} is below the {shortest} samples that Lemma 2 needs for these "
            f"users, {most} cluster(s) and {antennas} antennas; raise window, or leave it out"
        )
    shifts = fft_len - window + 1
    if symbols * shifts < dimensions:
        raise InputError(
            f"{symbols} symbol(s) give {symbols * shifts} windows of {window} samples, fewer than "
            f"the {dimensions} signal dimensions; raise data_symbols to at least "
            f"{-(-dimensions // shifts)}" + (", or lower window" if window > shortest else "")
        )
    return window


def most_clusters(
    fft_len: int, symbols: int, sizes: np.ndarray, antennas: int, window: int | None, limit: int
) -> int:
    """The largest cluster count up to `limit` that there is a window for with room to spare."""
    for count in range(min(antennas // 2, limit), 1, -1):
        shortest = shortest_window(sizes, antennas, count)
        length = shortest if window is None else check_integer("window", window, 2, fft_len)
        snapshots = symbols * (fft_len - length + 1)
        if length >= shortest and snapshots >= _SPARE_SNAPSHOTS * count * sizes.sum():
            return count
    return 1
