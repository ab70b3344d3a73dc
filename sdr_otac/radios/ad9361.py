"""A Pluto's AD936x transceiver, through the kernel attributes that pyadi-iio does not offer.

Left to itself the driver runs the transmit quadrature calibration at every change of rate, filter
or band. That sends a tone at the transmit carrier, and the attenuation does not hold it down.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

TX_GAIN_DB = (-89.75, 0.0)
TX_STEP_DB = 0.25
#: The one `calib_mode` in which no setting starts a transmit calibration. "manual" still does, on
#: rate and filters.
ON_REQUEST = "manual_tx_quad"

_RATE_FOR_ANY_FIR_HZ = 3_000_000


class Ad9361:
    """The transceiver of a libiio `context`. What the device refuses raises `OSError`."""

    def __init__(self, context: Any) -> None:
        self._context = context  # libiio frees a device with its context
        self._phy = context.find_device("ad9361-phy")

    @property
    def calibration_mode(self) -> str:
        """When the transmitter calibrates itself.

        It outlives the connection, and writing it radiates nothing.
        """
        return str(self._phy.attrs["calib_mode"].value.split()[0])

    @calibration_mode.setter
    def calibration_mode(self, mode: str) -> None:
        self._phy.attrs["calib_mode"].value = mode

    def calibrate_transmitter(self) -> None:
        """Null the image and the LO leakage at the carrier and rate in force.

        This radiates a short tone there.
        """
        self._phy.attrs["calib_mode"].value = "tx_quad"

    @contextmanager
    def awake(self) -> Iterator[None]:
        """Let it take settings, all of which it refuses while it is asleep.

        The state "alert" takes them and, unlike "fdd", does not switch the sender on.
        """
        mode = self._phy.attrs["ensm_mode"]
        asleep = mode.value == "sleep"
        if asleep:
            mode.value = "alert"
        yield
        if asleep:
            mode.value = "sleep"

    def turn_down(self) -> None:
        """Give every transmitter its full attenuation.

        Some boards have two, and each leaks its oscillator.
        """
        for channel in ("voltage0", "voltage1"):
            self.write_if_present(channel, True, "hardwaregain", TX_GAIN_DB[0])

    def enable(self) -> None:
        """Undo another program's sleep, loopback, self-test signal or stopped oscillator.

        Turn it down first.
        """
        self._phy.attrs["ensm_mode"].value = "fdd"
        for name, off in (("loopback", "0"), ("bist_prbs", "0"), ("bist_tone", "0 0 0 0")):
            if (attribute := self._phy.debug_attrs.get(name)) is not None:
                attribute.value = off
        for oscillator in ("altvoltage0", "altvoltage1"):
            self.write_if_present(oscillator, True, "powerdown", 0)

    @contextmanager
    def staying_down(self) -> Iterator[None]:
        """For a change of rate, which switches the FIR filter off and on.

        On some boards, switching it off restores the attenuation from the last change of rate that
        was made with the filter on. Such a change is therefore made first, at full attenuation.
        """
        if self._attribute("out", False, "voltage_filter_fir_en").value == "1":
            self._attribute("voltage0", False, "sampling_frequency").value = str(
                _RATE_FOR_ANY_FIR_HZ
            )
        yield
        self.turn_down()

    def write_if_present(self, channel: str, output: bool, name: str, value: float) -> None:
        if (attribute := self._attribute(channel, output, name)) is not None:
            attribute.value = str(value)

    def limits(
        self, channel: str, output: bool, name: str, low: float, high: float
    ) -> tuple[float, float]:
        """The range of an attribute, or `low` and `high` on firmware that does not tell."""
        if (attribute := self._attribute(channel, output, f"{name}_available")) is not None:
            low, _, high = map(float, attribute.value.strip("[] \n").split())
        return float(low), float(high)

    def _attribute(self, channel: str, output: bool, name: str) -> Any:
        found = self._phy.find_channel(channel, output)
        return None if found is None else found.attrs.get(name)
