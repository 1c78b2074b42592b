"""The precoder and combiner that follow from a channel, and the rate that they reach."""

import numpy as np


def eigenbeams(channel: np.ndarray, streams: int) -> tuple[np.ndarray, np.ndarray]:
    """The precoder and combiner, each (carriers, antennas, streams), of the strongest modes."""
    left, _, right = np.linalg.svd(channel, full_matrices=False)
    return right[:, :streams].conj().transpose(0, 2, 1), left[:, :, :streams].copy()


def spectral_efficiency(
    channel: np.ndarray, snr_db: float, streams: int = 2, estimate: np.ndarray | None = None
) -> float:
    """Bits/s/Hz over `channel` (carriers, receive, transmit) with all-digital eigenbeams.

    The beams are those of `estimate`, or of the channel itself. The streams share unit power
    equally, and the noise on each antenna lies `snr_db` below that.
    """
    return rate(channel, *eigenbeams(channel if estimate is None else estimate, streams), snr_db)


def rate(channel: np.ndarray, precoder: np.ndarray, combiner: np.ndarray, snr_db: float) -> float:
    gains = np.linalg.svd(combiner.conj().transpose(0, 2, 1) @ channel @ precoder, compute_uv=False)
    snr = gains.astype(float) ** 2 * 10 ** (snr_db / 10) / precoder.shape[2]
    return float(np.log2(1 + snr).sum(axis=1).mean())
