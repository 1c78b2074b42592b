"""What the `judge_run` kernel computes, in plain NumPy."""

import math

import numpy as np
import scipy.fft
import scipy.special

_WEAKEST_DIRECTION = 1e-5
_DIP_DEVIATIONS, _LEAST_DIP, _MOST_DIP = 5.5, math.log(1.35), math.log(5)
_CHANGE_DEVIATIONS = 2.5
_FEWEST_TO_COMPARE, _ODD_RATIO, _ODD_SHARE = 6, 6.0, 0.3
_EDGE_SHARE = 0.14


def gamma_score(value, shape):
    return min(-math.log(max(scipy.special.gammaincc(shape, value), 1e-300)), 690)


def strongest_directions(samples):
    basis = np.exp(1j * np.sqrt(2) * np.outer(np.arange(samples.shape[1]) ** 2, np.arange(1, 9)))
    for _ in range(2):
        basis = np.linalg.qr(samples.conj().T @ samples @ basis)[0]
    return samples @ basis


def judge_run(samples, fmt, margin, doubt_first):
    run = SymbolRun(fmt, samples, margin)
    present = run.present()
    alike = int((present != present[0]).argmax()) or run.change()
    alike = alike or (1 if doubt_first and run.first_is_odd() else len(present))
    return run.score, present[0], alike, *run.paths()


class SymbolRun:
    def __init__(self, fmt, samples, margin):
        self._format, self._margin = fmt, margin
        self._count = (len(samples) - fmt.fft_len) // fmt.symbol_len
        samples = np.nan_to_num(samples.astype(complex), posinf=0)
        samples -= samples.mean(axis=0)
        if samples.shape[1] > 8:
            samples = strongest_directions(samples)
        levels, directions = np.linalg.eigh(samples.conj().T @ samples / len(samples))
        kept = levels > _WEAKEST_DIRECTION * levels[-1]
        white = samples @ (directions[:, kept] / np.sqrt(levels[kept]))
        power = white.real**2 + white.imag**2
        self._symbols = self._by_symbol(white, margin)
        self._powers = self._by_symbol(power, margin).mean(axis=1)
        self._early, self._late = self._by_symbol(white, 0), self._by_symbol(white, fmt.fft_len)
        early_power, late_power = self._by_symbol(power, 0), self._by_symbol(power, fmt.fft_len)
        self._pair_power = (early_power.sum(axis=0) + late_power.sum(axis=0)).sum(axis=1)

        # What all phases share, as from a tone, is no prefix.
        prefix, rank = slice(margin, margin + fmt.cp_len), white.shape[1]
        early = self._early.conj().swapaxes(1, 2)
        sums = early[..., prefix] @ self._late[:, prefix]
        whole = white[: -fmt.fft_len].conj().T @ white[fmt.fft_len :]
        self._shared = (whole - sums.sum(axis=0)) / (self._count * fmt.fft_len)
        self._colour = self._colour_factors(white)
        #: (symbols, rank, rank), each entry with the same noise.
        self._matrices = (sums - fmt.cp_len * self._shared) / np.sqrt(self._colour)
        noise = (early_power[:, prefix].swapaxes(1, 2) @ late_power[:, prefix]).sum(axis=0)
        outside = power[: -fmt.fft_len].T @ power[fmt.fft_len :] - noise
        noise += np.abs(outside) * (fmt.cp_len / fmt.fft_len) ** 2 + 1e-6
        total = self._matrices.sum(axis=0)
        self.score = max(
            gamma_score((np.abs(total) ** 2 / noise).sum(), rank**2),
            abs(total.trace()) ** 2 / noise.trace(),
        )

    def _by_symbol(self, values, first):
        shape = (self._count, self._format.symbol_len, values.shape[1])
        return values[first : first + shape[0] * shape[1]].reshape(shape)

    def _colour_factors(self, white):
        """How much more each entry varies over a prefix than it would for a flat spectrum."""
        cp_len = self._format.cp_len
        shape = (len(white) // (2 * cp_len), 2 * cp_len, white.shape[1])
        pieces = white[: shape[0] * shape[1]].reshape(shape)
        spectra = (np.abs(scipy.fft.fft(pieces, axis=1)) ** 2).sum(axis=0)
        spectra /= spectra.mean(axis=0) + 1e-20
        return np.maximum(spectra.T @ spectra / len(spectra), 1)

    def present(self):
        """Which symbols have the power of the stronger ones."""
        # Logarithms, averaged over directions, so that no interferer can hide a gap.
        weights = 1 / self._colour.diagonal()
        levels = np.log(self._powers + 1e-12) @ weights / weights.sum()
        ordered = np.sort(levels)
        strong = min(np.count_nonzero(ordered > ordered[-1] - _MOST_DIP), len(levels) // 2 + 1)
        usual = ordered[-1 - strong // 2]
        by_chance = 1 / math.sqrt(weights.sum() * self._format.symbol_len)
        # Steps between neighbours show how a channel that changes with each symbol fades.
        seen = 1.3 * np.sort(np.abs(np.diff(levels)))[(len(levels) - 2) // 2]
        dip = max(_DIP_DEVIATIONS * by_chance, min(_DIP_DEVIATIONS * seen, _MOST_DIP), _LEAST_DIP)
        return levels > usual - dip

    def change(self):
        """The first symbol whose timing, offsets or channel are not those of the ones before."""
        count = self._count
        matrices = self._matrices.reshape(count, -1).view(float)
        heads = np.cumsum(matrices, axis=0)
        own = np.cumsum((matrices**2).sum(axis=1))
        heads, tails, before = heads[:-1], heads[-1] - heads[:-1], np.arange(1, count)
        after = count - before
        head_power, tail_power = (heads**2).sum(axis=1), (tails**2).sum(axis=1)
        scatter = (own[-1] - head_power / before - tail_power / after) / (count - 2)
        between = (heads * tails).sum(axis=1) / (before * after)
        # Against the longer part, and either where both are long enough to judge.
        within_head = (head_power / before - scatter) / before * (before >= min(3, count // 2))
        within_tail = (tail_power / after - scatter) / after * (after >= min(3, count // 2))
        within = np.maximum(within_head, within_tail)
        variance = np.maximum(scatter, 1e-9) / matrices.shape[1] * (1 / before + 1 / after)
        deviation = np.sqrt(variance * np.maximum(within, scatter / count) + 1e-20)
        if (within / 2 - between < _CHANGE_DEVIATIONS * deviation).all():
            return None
        return 1 + int(scatter.argmin())

    def first_is_odd(self):
        """Whether the first symbol came through another channel. Its prefix alone may not show."""
        if self._count < _FEWEST_TO_COMPARE:
            return False
        covariances = self._symbols.conj().swapaxes(1, 2) @ self._symbols / self._format.symbol_len
        distances = (np.abs(covariances - covariances[2:].mean(axis=0)) ** 2).sum(axis=(1, 2))
        least = _ODD_SHARE * covariances.shape[1]
        return bool(distances[0] > max(_ODD_RATIO * distances[2:].mean(), least))

    def paths(self):
        """The delays of the first and last paths, from where the prefixes were taken to begin."""
        cp_len, period = self._format.cp_len, self._format.symbol_len
        # Each symbol is judged by the others' matrix, lest its own noise favour the phase assumed.
        others = (self._matrices.sum(axis=0) - self._matrices) / np.sqrt(self._colour)
        likeness = (self._early @ others * self._late.conj()).real.sum(axis=(0, 2))
        likeness -= np.vdot(others.sum(axis=0), self._shared).real
        likeness = np.tile(likeness / (self._pair_power + 1e-20), 3)
        # A path at delay d adds its power to the likeness from d to d + cp_len.
        reach, sums = max(cp_len // 2, 1), np.append(0, np.cumsum(likeness))
        near = period + self._margin + np.arange(-reach, reach + 1)
        centre = near[(sums[near + cp_len] - sums[near]).argmax()]
        level = max(sums[centre + cp_len + reach] - sums[centre - reach], 1e-20) / cp_len
        delays = centre + np.arange(-reach, reach + 1)
        arrived = 0.5 + (likeness[delays] - likeness[delays + cp_len]) / (2 * level)
        first, last = (
            delays[np.append(0, np.cumsum(share - arrived[:-1])).argmax()] - period - self._margin
            for share in (_EDGE_SHARE, 1 - _EDGE_SHARE)
        )
        beyond = round(_EDGE_SHARE * max(last - first, 0))
        return int(first) - beyond, int(last) + beyond
