"""Each user's offset and direction on a shared uplink: FS-BEAM, and FS-BEAM with user grouping.

After Zhang, Gao, Jin and Lin, "Frequency Synchronization for Uplink Massive MIMO Systems". These
are the plain twins of the receiver's `fs-beam` and `fs-beam-ug`, which run on fused kernels.

Beams towards user k hear little of the others. With its offset undone, they lie in the span of its
training matrix B_k. The paper's steering vector (2) has the opposite sign to `Array.steering`.
"""

import numpy as np
from gnuradio.arraysync import Array, FrameFormat
from gnuradio.arraysync.geometry import uniform_line
from gnuradio.arraysync.papers.model import derivative, energy, training_blocks, training_matrices
from scipy.sparse.csgraph import connected_components

ITERATIONS = 5
QUALIFYING_RATIO = 10  #: t_h of (22)
CRITICAL_SHARE = 2 / 3  #: ρ_th of section IV
MOST_LOAD = 0.85  #: A group needs fewer unknown taps than training samples.


def fs_beam(
    frames: np.ndarray, fmt: FrameFormat, array: Array, spread: float = 5.0
) -> dict[str, np.ndarray]:
    """Section III. A user's rays lie within `spread` degrees either side of its direction."""
    blocks = training_blocks(frames, fmt)
    angles, beamformers = fft_beams(array)
    S = np.abs(angles - angles[:, None]) <= spread  # (17): each row is a window of beams
    D = derivative(fmt)
    bases = [np.linalg.qr(B)[0] for B in training_matrices(fmt)]
    cfo, doa = np.zeros((2, len(blocks), len(bases)))
    for frame, Y in enumerate(blocks):
        y = Y @ beamformers  # (16)
        for k, Q in enumerate(bases):
            cfo[frame, k], window = align(y, Q, D, S, first_offset(y, Q, D, S, fmt))
            doa[frame, k] = angles[window]
    return {"cfo": cfo, "doa": doa[..., None]}


def align(
    y: np.ndarray, Q: np.ndarray, D: np.ndarray, S: np.ndarray, phi: float
) -> tuple[float, int]:
    """Joint spatial-frequency alignment (8) of one user: its offset, and its window of beams."""
    for _ in range(ITERATIONS):
        aligned = np.exp(-D * phi) * y
        inside, turned = Q.conj().T @ aligned, Q.conj().T @ (D.conj() * aligned)
        slope = S @ (inside.conj() * turned).real.sum(axis=0)
        curvature = S @ (energy(D * y) - energy(turned))
        window = np.argmax((S @ energy(inside) + slope**2 / curvature) / (S @ energy(y)))  # (18)
        phi += slope[window] / curvature[window]  # (11), which lacks a minus sign, and (13)
    return phi, int(window)


def fs_beam_ug(
    frames: np.ndarray, fmt: FrameFormat, array: Array, spread: float = 5.0
) -> dict[str, np.ndarray]:
    """Section IV: users whom the beams do not separate are fitted again, together."""
    found = fs_beam(frames, fmt, array, spread)
    blocks = training_blocks(frames, fmt)
    angles, beamformers = fft_beams(array)
    B, D = training_matrices(fmt), derivative(fmt)
    users, rows, taps = B.shape
    for Y, cfo, doa in zip(blocks, found["cfo"], found["doa"][..., 0], strict=True):
        y = Y @ beamformers
        received = energy(y)
        inside = energy(np.linalg.qr(shifted(B, D, cfo))[0].conj().swapaxes(1, 2) @ y)
        snr = inside / np.maximum(received - inside, 1e-12 * received)  # (21)
        qualified = snr >= QUALIFYING_RATIO * taps / (rows - taps)  # (22)
        # The paper's ρ_k sums over the beams, where its ρ_ex is for one antenna.
        achieved = (snr * qualified).mean(axis=1) * (rows - taps) / rows
        critical = achieved < CRITICAL_SHARE * received.mean() / users / received.min()
        for group in groups(doa, critical, 4 * spread + 5, int(MOST_LOAD * rows / taps)):
            sector = (angles > doa[group].min() - spread) & (angles < doa[group].max() + spread)
            Y_group = y[:, sector | qualified[group].any(axis=0)]  # (32)
            cfo[group] = fit_group(Y_group, B[group], D, cfo[group])
    return found


def groups(doa: np.ndarray, critical: np.ndarray, guard: float, most: int) -> list[np.ndarray]:
    """Each critical user with those within `guard` degrees. A crowd splits at its widest gap."""
    near = (np.abs(doa - doa[:, None]) < guard) & critical[:, None]
    count, labels = connected_components(near, directed=False)
    pending, found = [np.flatnonzero(labels == label) for label in range(count)], []
    while pending:
        group = pending.pop()
        if len(group) > max(most, 1):
            group = group[np.argsort(doa[group])]
            pending += np.split(group, [1 + np.diff(doa[group]).argmax()])
        elif len(group) > 1:
            found.append(group)
    return found


def fit_group(Y: np.ndarray, B: np.ndarray, D: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """The minimum of (34) near `phi`.

    The paper expands the cost to second order through the eigenvectors of (35), up to (50). A
    Gauss-Newton step on the residual of (33) reaches the same minimum.
    """
    for _ in range(ITERATIONS):
        own = shifted(B, D, phi)
        joint = np.hstack(list(own))
        inverse = np.linalg.pinv(joint)
        H = inverse @ Y
        slopes = D * (own @ H.reshape(len(B), -1, Y.shape[1]))  # of each user's signal, by its φ
        J = (slopes - joint @ (inverse @ slopes)).reshape(len(B), -1)
        gradient = (J.conj() @ (Y - joint @ H).ravel()).real
        phi = phi + np.linalg.pinv((J.conj() @ J.T).real) @ gradient
    return phi


def fft_beams(array: Array) -> tuple[np.ndarray, np.ndarray]:
    """The angles of D_FFT, two for each antenna, and their beamformers a* (antennas, beams)."""
    line = uniform_line(array, "FS-BEAM")
    cosines = np.fft.fftfreq(2 * line.antennas, line.spacing)
    angles = np.degrees(np.arccos(cosines[np.abs(cosines) <= 1]))
    return angles, line.steering(angles).conj().T.astype(complex)


def shifted(B: np.ndarray, D: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """E(φ_k)·B_k for each user."""
    return np.exp(D * phi[:, None, None]) * B


def first_offset(
    y: np.ndarray, Q: np.ndarray, D: np.ndarray, S: np.ndarray, fmt: FrameFormat
) -> float:
    """Zero, as in the paper. Longer training has a narrower peak, which takes a grid to find."""
    if fmt.training_symbols == 1:
        return 0.0
    trials = np.linspace(-0.5, 0.5, 4 * fmt.training_symbols + 1)
    inside = energy(shifted(Q, D, trials).conj().swapaxes(1, 2) @ y)
    return trials[(inside @ S / (energy(y) @ S)).max(axis=1).argmax()]
