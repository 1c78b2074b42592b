"""Reads a frame's first path, and the best place to cut, from its users' delay profiles."""

import math
from typing import NamedTuple

import numpy as np

_PATH_EVIDENCE = 4.0
_EMPTY_TAP_COST = 1.5


class Paths(NamedTuple):
    first: int
    cut: int
    window: int
    choices: list[int]
    excess: list[float]


def place_paths(
    profiles: np.ndarray, taps: int, fit: int, radius: int, oversampling: float, looks: float
) -> Paths | None:
    users, _, period = profiles.shape
    starts = np.arange(-min(taps + radius, (period + taps) // 2), 0)[0] + np.arange(min(taps + 2 * radius + 1, period))
    inside = (starts[:, None] + np.arange(taps)) % period
    sums = profiles[..., inside].sum(-1).max(-1) - taps * profiles.mean(-1)
    choices = sums.argmax(axis=1)
    best = profiles[np.arange(users), choices].astype(float)
    window = starts[(best / (best.sum(1, keepdims=True) + 1e-30))[:, inside].sum((0, 2)).argmax()]
    best = np.roll(best, -window, axis=1)
    floor = np.median(best[:, taps:], axis=1)
    excess = np.maximum(best[:, :taps].sum(1) - taps * floor, 0)
    floor = np.maximum(floor, 1e-5 * excess.max() / taps)
    if not excess.max() > 0:
        return None
    weights = excess / (excess + 2 * taps * floor) ** 2
    profile = weights @ best
    low, middle, high = np.quantile(profile[taps:], [0.25, 0.5, 0.75])
    middle = max(middle, 1e-5 * profile.max())
    dof = min(max((1.35 * middle / max(high - low, 1e-30)) ** 2, 1), looks)
    floor = middle / (1 - 0.31 / dof)
    back = min((period - taps) // 2, taps)
    power = np.roll(profile, back)[: back + taps] - floor
    peak = back + int(power[back:].argmax())
    sigma = floor / math.sqrt(dof)
    seen = np.maximum(power[back:], 0)
    typical = (seen**2).sum() / seen.sum()
    penalty = min(max(math.log(typical / sigma), 1), 5)
    first, total, most = peak, 0.0, 0.0
    for d in range(peak - 1, -1, -1):
        k = np.arange(1, len(power) - d)
        leak = max((power[d + 1 :] * np.clip(0.15 * (oversampling / k) ** 1.5, 0.02, 0.5)).max(), 0)
        x = (power[d] - leak) / floor
        evidence = dof * (x - math.log1p(x)) if x > 0 else 0
        total += evidence - penalty
        if total > most:
            first, most = d, total
    power = np.roll(profile, fit - (first - back)) - floor - sigma
    power = np.maximum(power, 0)
    power = np.resize(power, 2 * fit)
    cost = max(1e-3 * (profile[:taps].sum() - taps * floor) / fit, 0.5 * sigma)
    leads = np.arange(fit)
    gain = [power[fit - lead :][:fit].sum() - cost * abs(lead - (fit + 1) // 4) for lead in leads]
    first += window - back
    lead = np.argmax(gain)
    cut = first - lead
    if penalty < 4 and lead <= 2 and lead < (fit + 1) // 4:
        first = cut
    return Paths(int(first), int(cut), int(window), choices.tolist(), excess.tolist())
