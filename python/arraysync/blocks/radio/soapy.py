"""Any radio that SoapySDR drives, on gr-soapy's stock blocks. These know no time."""

from gnuradio import soapy

from ...errors import InputError
from .device import SOAPY_PREFIX, Device, Settings, driver_step

_PROBE = "'SoapySDRUtil --probe' lists its channels, rates, ports and clocks"


class SoapyDevice(Device):
    def __init__(self, settings: Settings, transmit: bool) -> None:
        super().__init__(settings)
        if settings.share_lo:
            raise InputError("sharing the LO is for TwinRX on UHD; leave it out with Soapy")
        if settings.stream_type != "fc32":  # Each driver has another full scale.
            raise InputError("16-bit samples are for USRPs; take fc32 with Soapy")
        address, make = settings.address, soapy.sink if transmit else soapy.source
        with driver_step(
            f"open the device '{address}'",
            "install its Soapy module, and check the address with 'SoapySDRUtil --find'",
        ):
            arguments = address.removeprefix(SOAPY_PREFIX)
            self.stock = radio = make(arguments, "fc32", self.channels, "", "", [""], [""])
        with driver_step("set up the device", _PROBE):
            if settings.subdev:
                radio.set_frontend_mapping(settings.subdev)
            if settings.clock:
                radio.set_clock_source(settings.clock)
            for channel in range(self.channels):
                radio.set_sample_rate(channel, settings.sample_rate)
                if settings.port:
                    radio.set_antenna(channel, settings.port)
                # Automatic gain would move each channel's phase on its own.
                if not transmit and radio.has_gain_mode(channel):
                    radio.set_gain_mode(channel, False)
            self.sample_rate = radio.get_sample_rate(0)
            self.tune(settings.frequency)
            self.set_gain(settings.gain)
        # gr-soapy makes its stream on the block's thread, where a refusal hangs the flowgraph.
        work = f"stream {self.channels} channel(s) at {settings.sample_rate:g} samples a second"
        with driver_step(work, "lower the sample rate, or use fewer channels"):
            radio.start()
            radio.stop()

    def tune(self, frequency: float) -> None:
        with driver_step("tune the device", "check the frequency"):
            for channel in range(self.channels):
                self.stock.set_frequency(channel, frequency)
            self.frequency = self.stock.get_frequency(0)

    def set_gain(self, gain: float | None) -> None:
        span = self.stock.get_gain_range(0)
        low, high = span.minimum(), span.maximum()
        if gain is None or self.settings.normalized_gain:
            gain = low + (0.5 if gain is None else gain) * (high - low)
        for channel in range(self.channels):  # gr-soapy would ignore a gain out of range.
            self.stock.set_gain(channel, min(max(gain, low), high))
        self.gain = self.stock.get_gain(0)
