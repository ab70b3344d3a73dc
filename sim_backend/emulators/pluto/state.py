"""The models of emulated Pluto, and what one has been told.

README.md beside this file gives the sources.
"""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from sdr_otac.support.arrays import Samples
from sdr_otac.support.files.settings import Settings
from sim_backend.emulators.pluto import transceiver

DDS_PERIOD = 2**16
BOOT_TX_GAIN_DB = -10.0


class PlutoOptions(Settings):
    """The table `options.emulate` of an emulated Pluto.

    Attributes:
        model: "2r2t" has a second transmitter. "libresdr" also tunes its digital interface while
            its FIR is on.
    """

    model: Literal["pluto", "2r2t", "libresdr"] = "pluto"

    @property
    def transmitters(self) -> int:
        return 1 if self.model == "pluto" else 2


@dataclass
class Tone:
    """One of the four test oscillators (DDS): two feed I, and two feed Q."""

    phase_millidegrees: int
    cycles: int = 19_797  # in DDS_PERIOD samples
    scale: float = 0.0

    def wave(self) -> np.ndarray:
        turns = self.cycles * np.arange(DDS_PERIOD) / DDS_PERIOD + self.phase_millidegrees / 360e3
        return self.scale * np.sin(2 * np.pi * turns)


@dataclass
class Core:
    """The FPGA's core for one direction. With `factor` 8 it resamples."""

    kernel_buffers: int = 4
    factor: int = 1
    status: int = 0


@dataclass
class PlutoState:
    """What a Pluto has been told. The defaults are those after power-up."""

    rate_hz: int = 30_720_000
    rx_lo_hz: int = 2_400_000_000
    tx_lo_hz: int = 2_450_000_000
    crystal_hz: int = transceiver.CRYSTAL_HZ
    rx_lo_off: bool = False
    tx_lo_off: bool = False
    bandwidths_hz: dict[str, int] = field(
        default_factory=lambda: {"rx": 18_000_000, "tx": 18_000_000}
    )
    gain_mode: str = "slow_attack"
    second_tx_gain_db: float = BOOT_TX_GAIN_DB
    #: The two transmit gains that the kernel saved when it last tuned the digital interface.
    cached_tx_gains_db: tuple[float, float] = (BOOT_TX_GAIN_DB, BOOT_TX_GAIN_DB)
    calibration_mode: str = "auto"
    #: The carrier at which tuning last set off a transmit calibration.
    calibrated_lo_hz: int = 0
    #: The state of the chip's enable state machine. It sends and receives only in "fdd".
    ensm_mode: str = "fdd"
    #: 1 feeds the transmit samples to the receiver, and 2 the received samples to the transmitter.
    loopback: int = 0
    #: The chip's self-test signal, which takes the place of the samples to send ("tx") or of those
    #: received ("rx").
    self_test: tuple[str, Samples] | None = None
    fir_factor: int | None = None
    fir_taps: int = 0
    fir_on: bool = False
    dac_input: Literal["dds", "zero", "dma", "adc"] = "dds"
    tones: list[Tone] = field(
        default_factory=lambda: [Tone(phase) for phase in (90_000, 90_000, 0, 0)]
    )
    adc: Core = field(default_factory=Core)
    dac: Core = field(default_factory=Core)
    #: How long iiod waits for a block, for any of its clients.
    timeout_s: float = 1.0
    #: Attributes and registers that are kept, and change nothing.
    inert: dict[object, str] = field(default_factory=dict)

    @property
    def tx_enabled(self) -> bool:
        return self.ensm_mode == "fdd" and not self.tx_lo_off

    def test_tones(self) -> Samples:
        """(DDS_PERIOD,) the sum of the test oscillators."""
        waves = [tone.wave() for tone in self.tones]
        return (waves[0] + waves[1] + 1j * (waves[2] + waves[3])).astype(np.complex64)


def dds_cycles(frequency_hz: int, rate_hz: float) -> int:
    """The step of a test oscillator that is asked for `frequency_hz`."""
    return math.floor(transceiver.within(frequency_hz, (0, rate_hz / 2)) * DDS_PERIOD / rate_hz)
