"""One block for each receiver."""

from typing import Any, ClassVar

from ..receivers.base import Receiver
from ..receivers.cfo_doa import CfoDoaReceiver
from ..receivers.hst import HstReceiver
from ..receivers.interleaved import InterleavedReceiver
from ..receivers.mmwave import MmwaveReceiver
from ..receivers.uplink import UplinkReceiver
from .receiver import ReceiverBlock
from .tags import LENGTH


class _OwnReceiverBlock(ReceiverBlock):
    _receiver_type: ClassVar[type[Receiver]]

    def __init__(
        self,
        *arguments: Any,
        sample_rate: float | None = None,
        length_tag: str = LENGTH,
        output: str = "symbols",
        **options: Any,
    ) -> None:
        """Takes the receiver's arguments. `sample_rate` serves where no `rx_rate` tag comes."""
        receiver = self._receiver_type(*arguments, **options)
        super().__init__(receiver, sample_rate, length_tag, output)


class hst_receiver(_OwnReceiverBlock):
    """`HstReceiver` as a block: tagged frames in; symbols and `estimates` out."""

    _receiver_type = HstReceiver


class uplink_receiver(_OwnReceiverBlock):
    """`UplinkReceiver` as a block: tagged frames in; symbols and `estimates` out."""

    _receiver_type = UplinkReceiver


class interleaved_receiver(_OwnReceiverBlock):
    """`InterleavedReceiver` as a block: tagged frames in; symbols and `estimates` out."""

    _receiver_type = InterleavedReceiver


class cfo_doa_receiver(_OwnReceiverBlock):
    """`CfoDoaReceiver` as a block: tagged frames in; symbols and `estimates` out."""

    _receiver_type = CfoDoaReceiver


class mmwave_receiver(_OwnReceiverBlock):
    """`MmwaveReceiver` as a block: tagged frames in; symbols and `estimates` out."""

    _receiver_type = MmwaveReceiver
