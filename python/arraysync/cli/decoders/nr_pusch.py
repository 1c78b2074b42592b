"""`arraysync decode nr-pusch`."""

import argparse
from collections import Counter
from functools import partial
from typing import Any, ClassVar

from ...blocks.link import LinkBlock
from ...links.base import Link
from ...links.nr_pusch.cell import as_cell
from ...links.nr_pusch.link import NrPuschLink
from ...links.nr_pusch.slots import native_rate
from .base import Decoder


class NrPuschDecoder(Decoder):
    example = "uplink.sigmf-meta --cell uplink.cell.json"
    headings: ClassVar = {"slot": "slot"}
    reach = 256  # The search looks back four slots.

    def __init__(self, arguments: argparse.Namespace) -> None:
        super().__init__(arguments)
        self._cell = as_cell(arguments.cell)
        self.users = len(self._cell.users)
        self.signal_rate = partial(native_rate, self._cell)

    @staticmethod
    def add_arguments(group: Any) -> None:
        group.add_argument(
            "--cell", required=True, metavar="FILE", help="the carrier and each user's grant"
        )
        group.add_argument(
            "--method",
            choices=NrPuschLink.METHODS,
            default="auto",
            help="dmrs-only takes offsets from the phase between DMRS symbols (default: auto)",
        )

    def block(self, array: Any, sample_rate: float | None) -> LinkBlock:
        self._rate = native_rate(self._cell, sample_rate)
        return LinkBlock(NrPuschLink(self._cell, array, sample_rate, self.arguments.method))

    def advice(self, link: Link, failed: Counter[str]) -> str:
        if failed or link.lost:
            text = (
                "the DMRS is there, so check each user's rnti, mcs, prbs and dmrs_symbols, "
                "and that frequency_hz is exact"
            )
        else:
            text = (
                f"no DMRS of this cell at {self._rate / 1e6:g} MS/s; check --sample-rate and "
                "--mirror, then cell_id, spacing_khz, carrier_prbs, and each user's first_prb, "
                "prbs, dmrs_symbols and dmrs_port"
            )
        if self.frequency and abs(apart := self._cell.frequency_hz - self.frequency) >= 1:
            text += f"; frequency_hz lies {apart:+.0f} Hz from the source's centre (see --shift)"
        return text
