"""What `sync` says at its end: counts, reasons and medians, gathered in bounded memory."""

import math
from collections import Counter
from collections.abc import Iterator

from ..backend.check import split_reasons
from ..blocks.estimates import Estimate

_MEDIANS = {"snr_db": "SNR", "evm_db": "EVM"}


class Summary:
    def __init__(self, users: int) -> None:
        self.frames = self.invalid = self.doubted = self.dropped = 0
        #: By kind of reason: how many frames have it, and the first one's number and words.
        self._counts: Counter[str] = Counter()
        self._firsts: dict[str, tuple[int, str]] = {}
        #: For each user, how often each tenth of a decibel came.
        self._levels = {key: [Counter[int]() for _ in range(users)] for key in _MEDIANS}

    def add(self, estimate: Estimate) -> None:
        self.frames += 1
        self.invalid += not estimate["valid"]
        if reason := estimate.get("reason"):
            self.doubted += estimate["valid"]
            for kind, text in dict(reversed(split_reasons(reason))).items():
                self._counts[kind] += 1
                self._firsts.setdefault(kind, (estimate["frame"], text))
        for key, users in self._levels.items():
            for levels, value in zip(users, estimate[key], strict=True):
                if math.isfinite(value):
                    levels[round(10 * value)] += 1

    def failure(self) -> str | None:
        """What to say if no frame is valid."""
        if self.frames > self.invalid:
            return None
        if not self.frames:
            return "no frame found"
        reasons = [f" ({self._firsts[kind][1]})" for kind, _ in self._counts.most_common(1)]
        return f"{self.frames} frame(s) found, none valid{''.join(reasons)}"

    def lines(self) -> Iterator[str]:
        counts = [f"{self.frames} frame(s), {self.invalid} invalid"]
        counts += [f"{self.doubted} valid but in doubt"] * bool(self.doubted)
        counts += [f"{self.dropped} dropped"] * bool(self.dropped)
        yield f"{', '.join(counts)}. Offsets are in subcarrier spacings."
        medians = [
            f"{_MEDIANS[key]} {', '.join(map(_median, users))} dB"
            for key, users in self._levels.items()
            if any(users)
        ]
        if medians:
            by_user = ", by user" * (len(self._levels["snr_db"]) > 1)
            yield f"Median{by_user}: {'; '.join(medians)}."
        for kind, count in self._counts.most_common():
            frame, text = self._firsts[kind]
            yield f"{count} frame(s), first frame {frame}: {text}."
        if any(2 * n > self.frames for kind, n in self._counts.items() if kind != "direction"):
            yield "'arraysync inspect' with the same source flags and --format looks for the cause."


def _median(tenths: Counter[int]) -> str:
    left = tenths.total() / 2
    for level in sorted(tenths):
        if (left := left - tenths[level]) <= 0:
            return f"{level / 10:.1f}"
    return "-"
