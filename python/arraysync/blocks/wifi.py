"""The block that receives IEEE 802.11a and g."""

from ..geometry import Array
from ..links.wifi import MAX_CFO, SAMPLE_RATE, WifiLink
from .link import LinkBlock


class wifi_receiver(LinkBlock):
    """Snapshots in; MAC frames, without their checksum, out as PDUs.

    Samples at another `sample_rate` are resampled to `signal_rate`, the channel's width.
    """

    link: WifiLink

    def __init__(
        self,
        array: Array | int = 1,
        *,
        max_cfo: float = MAX_CFO,
        sample_rate: float = SAMPLE_RATE,
        signal_rate: float = SAMPLE_RATE,
    ) -> None:
        super().__init__(
            WifiLink(array, max_cfo=max_cfo, sample_rate=sample_rate, signal_rate=signal_rate)
        )
