"""The link to gr-digital's decoders."""

from typing import Any

from gnuradio import digital

from ..waveform.format import FormatLike, as_format


def constellation(fmt: FormatLike) -> Any:
    """The format's constellation as a gr-digital object, for Constellation Decoder and its kin."""
    points = [complex(point) for point in as_format(fmt).constellation.points]
    symmetry = min(len(points), 4)
    return digital.constellation_calcdist(
        points, [], symmetry, 1, digital.constellation.NO_NORMALIZATION
    ).base()
