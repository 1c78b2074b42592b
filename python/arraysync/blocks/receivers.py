"""One block for each receiver. Each takes its receiver's arguments, then the block's own."""

from typing import Any

from .receiver import ReceiverBlock
from .tags import LENGTH


def _block_for(name: str) -> type:
    class block(ReceiverBlock):
        def __init__(
            self,
            *arguments: Any,
            sample_rate: float | None = None,
            length_tag: str = LENGTH,
            **options: Any,
        ) -> None:
            from gnuradio import arraysync

            super().__init__(
                getattr(arraysync, name)(*arguments, **options), sample_rate, length_tag
            )

    return block


hst_receiver = _block_for("HstReceiver")
uplink_receiver = _block_for("UplinkReceiver")
interleaved_receiver = _block_for("InterleavedReceiver")
cfo_doa_receiver = _block_for("CfoDoaReceiver")
mmwave_receiver = _block_for("MmwaveReceiver")
