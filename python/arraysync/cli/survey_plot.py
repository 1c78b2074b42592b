"""The plot of `inspect`: spectra, power over time, a spectrogram, and the prefixes' correlation."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ..analysis import plots
from ..inspection.spectrum import wrapped
from ..inspection.survey import Survey
from ..inspection.timing import autocorrelation, smoothed_power

_MOST_CHANNELS, _MOST_POINTS = 8, 4000
_SPECTROGRAM_BINS, _SPECTROGRAM_ROWS = 128, 400


def save_plot(
    path: Path, overwrite: bool, name: str, seen: Survey, first: int, rate: float | None
) -> None:
    figure, (spectra, power, spectrogram, lags) = plots.panels(
        name.replace("$", r"\$"), 4, columns=2
    )
    span, label = (rate / 1e6, "Frequency (MHz)") if rate else (1, "Frequency (of the sample rate)")
    # The survey's samples are at unit power.
    level = _decibels(np.array([channel.power for channel in seen.channels]).mean())
    _spectra(spectra, seen, span, level)
    spectra.set(title="Spectrum", xlabel=label, ylabel="Density (dBFS over the whole band)")
    _power(power, seen, first, level)
    _spectrogram(spectrogram, seen, first, span, level)
    spectrogram.set(xlabel="Sample", ylabel=label)
    _correlation(lags, seen)
    plots.save(figure, path, overwrite)


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-15))


def _spectra(axes: Axes, seen: Survey, span: float, level: np.ndarray) -> None:
    frequencies = np.fft.fftshift(np.fft.fftfreq(len(seen.densities), 1 / span))
    for m, density in enumerate(np.fft.fftshift(seen.densities, axes=0).T[:_MOST_CHANNELS]):
        if seen.channels[m].power:
            axes.plot(frequencies, _decibels(density) + level, linewidth=0.7, label=f"channel {m}")
    if band := seen.band:
        for edge in (band.centre - band.width / 2, band.centre + band.width / 2):
            axes.axvline(wrapped(edge) * span, color="k", linestyle=":")
    axes.set_xlim(-span / 2, span / 2)
    if len(seen.channels) > 1 and not seen.silent:
        axes.legend()


def _power(axes: Axes, seen: Survey, first: int, level: np.ndarray) -> None:
    step = max(len(seen.samples) // _MOST_POINTS, 1)
    power = _decibels(smoothed_power(seen.samples)[::step]) + level
    axes.plot(first + step * np.arange(len(power)), power, linewidth=0.7)
    if seen.bursts:
        spans = list(
            zip(first + seen.bursts.starts, seen.bursts.ends - seen.bursts.starts, strict=True)
        )
        axes.broken_barh(
            spans, (0, 1), transform=axes.get_xaxis_transform(), color="C1", alpha=0.15
        )
    axes.locator_params(axis="x", nbins=5)
    axes.set(title="Power, with bursts shaded", xlabel="Sample", ylabel="Power (dBFS)")


def _spectrogram(axes: Axes, seen: Survey, first: int, span: float, level: np.ndarray) -> None:
    channel = next((m for m, own in enumerate(seen.channels) if not own.dead), 0)
    bins = min(_SPECTROGRAM_BINS, len(seen.samples))
    averaged = max(len(seen.samples) // (bins * _SPECTROGRAM_ROWS), 1)
    used = len(seen.samples) // (bins * averaged) * bins * averaged
    window = np.hanning(bins + 2)[1:-1]
    lines = np.fft.fft(seen.samples[:used, channel].reshape(-1, averaged, bins) * window)
    density = np.fft.fftshift(np.mean(abs(lines) ** 2, axis=1), axes=1) / (window @ window)
    image = _decibels(density.T) + level
    extent = (first, first + used, -span / 2, span / 2)
    drawn = axes.imshow(
        image, aspect="auto", origin="lower", extent=extent, vmin=np.percentile(image, 5)
    )
    axes.figure.colorbar(drawn, ax=axes, label="dBFS")
    axes.locator_params(axis="x", nbins=4)
    axes.grid(False)
    axes.set_title(f"Spectrogram of channel {channel}")


def _correlation(axes: Axes, seen: Survey) -> None:
    longest = min(round(3 * seen.symbol.period) if seen.symbol else 4200, len(seen.samples))
    size = abs(autocorrelation(seen.samples.T[:_MOST_CHANNELS])[:longest])
    axes.plot(size / (size[0] or 1), linewidth=0.9)
    if seen.symbol:
        axes.axvline(
            seen.symbol.fft_len,
            color="k",
            linestyle=":",
            label=f"FFT length {seen.symbol.fft_len:.1f}",
        )
        axes.legend()
    axes.set(title="Autocorrelation", xlabel="Lag (samples)", ylabel="Magnitude", ylim=(0, 1))
