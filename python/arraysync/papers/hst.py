"""Doppler and oscillator offset on a moving array, without and with subarray weights (COBP).

After Ge, Zhang, Gao and Minn, "Angle-Domain Approach for Parameter Estimation in High-Mobility OFDM
with Fully/Partly Calibrated Massive ULA". These are the plain twins of the receiver's `no-cobp` and
`cobp`, which run on fused kernels.

A narrow beam towards θ hears one shift, φ = f_d·cos θ + ξ. With the right Doppler f_d and offset ξ
undone, every beam lies in the span of the training matrix B.
"""

import numpy as np
from gnuradio.arraysync import Array, FrameFormat, InputError
from gnuradio.arraysync.geometry import uniform_line
from gnuradio.arraysync.papers.model import derivative, energy, training_blocks, training_matrices

MAX_DOPPLER, MAX_CFO = 0.9, 0.6
GRID_STEP = 0.1  #: for one training symbol; longer training narrows the peak


def no_cobp(
    frames: np.ndarray, fmt: FrameFormat, array: Array, iterations: int = 3
) -> dict[str, np.ndarray]:
    """Section III, for a calibrated array."""
    network = Network(fmt, array)
    found = [network.estimate(Y, iterations) for Y in training_blocks(frames, fmt)]
    return _result(found)


def cobp(
    frames: np.ndarray, fmt: FrameFormat, array: Array, iterations: int = 3
) -> dict[str, np.ndarray]:
    """Section IV-B, for subarrays of unknown gain and phase."""
    network, found = Network(fmt, array), []
    for Y in training_blocks(frames, fmt):
        coarse = network.estimate(Y, iterations)  # step 1
        parts = network.subarray_beams(Y)
        beta = np.linalg.eigh(network.cobp_cost(parts, coarse))[1][:, 0]  # (35)
        z = np.tensordot(beta.conj(), parts, 1)  # (31)
        found.append(network.newton_step(z, coarse))  # (38), which is (13) on these beams
    return _result(found)


class Network:
    """The beamforming network of section III-A. `offsets` are the pair (f_d, ξ)."""

    def __init__(self, fmt: FrameFormat, array: Array) -> None:
        line = uniform_line(array, "the beamforming network")
        if len(fmt.users) != 1:
            raise InputError(f"the train's paper serves one user, not {len(fmt.users)}")
        # The DFT beams that hear a real angle. Waves crowd towards the array's axis, so a beam that
        # points just past it counts too, with the mean cosine of what it hears.
        M, d, cycles = line.antennas, line.spacing, np.fft.fftfreq(line.antennas, 1)
        cycles = cycles[np.abs(cycles) <= d + (np.abs(cycles) < 0.5) * 0.5 / M]
        edge = np.sign(cycles) * max(0, 1 - 0.75 / (M * d))
        self.cosines = np.where(np.abs(cycles) <= d, cycles / d, edge)
        self.b = np.exp(2j * np.pi * np.outer(np.arange(M), cycles)) / M
        self.subarrays = line.subarrays
        self.D = derivative(fmt)
        self.step = GRID_STEP * 2 * np.pi / np.ptp(self.D.imag)
        self.Q = np.linalg.qr(training_matrices(fmt)[0])[0]  # P_B = Q·Qᴴ

    def outside(self, z: np.ndarray) -> np.ndarray:
        """P_B^⊥·z"""
        return z - self.Q @ (self.Q.conj().T @ z)

    def aligned(self, z: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Eᴴ(φ_q)·z(θ_q) for beams z (rows, beams)."""
        return z * np.exp(-self.D * (offsets[0] * self.cosines + offsets[1]))

    def estimate(self, Y: np.ndarray, iterations: int) -> np.ndarray:
        """The minimum of (10)."""
        z = Y @ self.b.conj()  # (6)
        offsets = self.coarse_search(z)
        for _ in range(iterations):
            offsets = self.newton_step(z, offsets)
        return offsets

    def coarse_search(self, z: np.ndarray) -> np.ndarray:
        """(10) on a grid. From the paper's (0, 0), Newton's method diverges at its own Doppler."""
        fine, reach = self.step / 2, MAX_DOPPLER + MAX_CFO
        shifts = np.arange(-reach, reach + self.step, fine)
        # (9) is least where the training explains most. That depends on a beam's shift alone.
        explained = np.array([energy((self.Q * np.exp(self.D * s)).conj().T @ z) for s in shifts])
        dopplers, cfos = (np.arange(-most, most, self.step) for most in (MAX_DOPPLER, MAX_CFO))
        trials = np.stack(np.meshgrid(dopplers, cfos), axis=-1).reshape(-1, 2)
        nearest = np.rint((trials[:, :1] * self.cosines + trials[:, 1:] + reach) / fine).astype(int)
        return trials[np.take_along_axis(explained, nearest, axis=0).sum(axis=1).argmax()]

    def newton_step(self, z: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(11) to (13), kept downhill and within one step of the grid."""
        z, D = self.aligned(z, offsets), self.D
        rest = self.outside(z)
        T1 = 2 * (z.conj() * D * rest).real.sum(axis=0)
        T2 = (z.conj() * D**2 * rest).real.sum(axis=0) + energy(self.outside(D.conj() * z))
        levers = np.stack([self.cosines, np.ones_like(self.cosines)])
        hessian = 2 * (levers * np.maximum(T2, 0)) @ levers.T
        return offsets - (np.linalg.pinv(hessian) @ levers @ T1).clip(-self.step, self.step)

    def subarray_beams(self, Y: np.ndarray) -> np.ndarray:
        """Y·V*(θ_q) (subarrays, rows, beams): what each subarray adds to each beam."""
        pairs = zip(np.hsplit(Y, self.subarrays), np.vsplit(self.b, self.subarrays), strict=True)
        return np.stack([own @ b.conj() for own, b in pairs])

    def cobp_cost(self, parts: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """C of (33)."""
        rest = self.outside(self.aligned(parts, offsets)).reshape(self.subarrays, -1)
        return rest @ rest.conj().T


def _result(found: list[np.ndarray]) -> dict[str, np.ndarray]:
    offsets = np.reshape(found, (-1, 2))
    return {"doppler": offsets[:, 0], "cfo": offsets[:, 1:]}
