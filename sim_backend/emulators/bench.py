"""An emulated bench: its devices on their ports, their faults, and a view of their antennas."""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, Self

from sdr_otac.bench.settings import BenchSettings, load_bench
from sdr_otac.radios import guardian
from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.suggest import suggestion
from sdr_otac.support.streams import Streams
from sim_backend.air.air import Air
from sim_backend.emulators.delays import TOLERATED_S, Delay, DelayLog
from sim_backend.emulators.device import Device, Fault, Radiation, Receiver, Transmitter
from sim_backend.emulators.pluto import iiod
from sim_backend.emulators.pluto.device import Pluto
from sim_backend.emulators.server import Connection, Server
from sim_backend.emulators.timekeeping import Timekeeper
from sim_backend.emulators.usrp import calls, module, uhd
from sim_backend.emulators.usrp.device import UhdUsrp, Usrp
from sim_backend.emulators.wall_clock import WallClock

_DEVICES: dict[str, type[Device]] = {
    "emulated-pluto": Pluto,
    "emulated-usrp": Usrp,
    "emulated-uhd": UhdUsrp,
}
_PROTOCOLS: dict[str, Callable[[Any, Connection], None]] = {
    "pluto": iiod.converse,
    "soapy": calls.converse,
}


class Emulator:
    """A context manager that serves a bench's emulated radios on 127.0.0.1.

    It does so from threads of this process.

    >>> with Emulator("pluto-emulated") as emulator:
    ...     emulator.transmitter("pluto0").gain_db  # a Pluto powers up with its transmitter on
    -10.0

    Args:
        bench: A preset, or a bench file with the drivers `emulated-pluto`, `emulated-usrp` and
            `emulated-uhd` alone.
        overrides: Keys of the bench to set, as in `{"air.link_snr_db": 20}`.
        seed: Of noise, jitter and losses. The radios' impairments come from the `[air]` table.
        real_time: Let no wait be shorter than on hardware. Programs that do not wait for one
            another need it.
        wall_clock: Keep the air at the host's time, so that a slow program misses its moment. Nodes
            need it. A cabled PPS then rises on the whole seconds of Unix time. See `delays`.

    Attributes:
        bench: While it is up, the same bench with the real drivers and their addresses.
        environment: The variables with which SoapySDR and UHD in another process find the emulated
            USRPs.
        notices: The keys of `[air]` and of `options.emulate` that have no effect.
    """

    def __init__(
        self,
        bench: str | os.PathLike[str] | BenchSettings,
        overrides: Mapping[str, Any] | None = None,
        *,
        seed: int | Streams = 0,
        real_time: bool = False,
        wall_clock: bool = False,
    ) -> None:
        self._described = load_bench(bench, overrides)
        self.bench = self._described
        self.environment: dict[str, str] = {}
        specs = self.bench.radios
        for spec in specs:
            _check(spec)
        streams = seed if isinstance(seed, Streams) else Streams(seed)
        names = [spec.name for spec in specs]
        air = Air(
            self.bench.air, names, self.bench.frequency_hz, self.bench.rate_hz, streams.child("air")
        )
        self._keeper = WallClock(air) if wall_clock else Timekeeper(air, real_time)
        period_s = self.bench.round_period_s
        self._delays = DelayLog(period_s / 10 if period_s else TOLERATED_S)
        self._devices = {
            spec.name: _DEVICES[spec.driver](spec, self._keeper, streams.generator("emulator", k))
            for k, spec in enumerate(specs)
        }
        self._running = ExitStack()
        self.notices = air.take_notices()
        for device in self._devices.values():
            self.notices += device.notices

    def __enter__(self) -> Self:
        with ExitStack() as running:
            kinds = {type(device) for device in self._devices.values()}
            self.environment = _prepare_libraries(kinds)
            running.callback(self._delays.warn)
            server = Server()
            running.callback(server.close)
            specs = []
            for spec in self._described.radios:
                device = self._devices[spec.name]
                options = {key: value for key, value in spec.options.items() if key != "emulate"}
                serve = partial(device.serve, _PROTOCOLS[device.DRIVER])
                address = device.address(server.listen(serve, self._stopwatch(spec.name)))
                real = {"driver": device.DRIVER, "address": address, "options": options}
                specs.append(spec.model_copy(update=real))
            # By its `[air]` table a profile tells these radios from real ones behind a tunnel.
            air = self._described.air or {"seed": 0}
            self.bench = self._described.model_copy(update={"radios": tuple(specs), "air": air})
            # They end with this process.
            running.enter_context(guardian.exempt(self.addresses.values()))
            server.start()
            self._running = running.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._running.close()

    @property
    def addresses(self) -> dict[str, str]:
        """By radio: a libiio URI, or SoapySDR device arguments."""
        return {spec.name: spec.address for spec in self.bench.radios if spec.address}

    def transmitter(self, name: str) -> Transmitter:
        """The state of a transmitter, whichever process works it or was killed while it did."""
        with self._device(name) as device:
            return device.transmitter()

    def receiver(self, name: str) -> Receiver:
        """The state of a receiver."""
        with self._device(name) as device:
            return device.receiver()

    def radiating(self) -> dict[str, Transmitter]:
        """The transmitters that are not silent, by radio."""
        states = {name: self.transmitter(name) for name in self._devices}
        return {name: state for name, state in states.items() if not state.silent}

    def radiated(self, name: str) -> list[Radiation]:
        """What a radio has begun to radiate since the last call: the latest 4096, in order."""
        with self._device(name) as device:
            found = list(device.radiated)
            device.radiated.clear()
            return found

    def delays(self) -> list[Delay]:
        """When, since the last call, a wall-clock emulator was slower than hardware would be.

        Returns:
            The latest 4096 delays of 2 ms or more, in order. A round that was missed during one is
            not the program's fault. Those over a tenth of `round_period_s`, or over 20 ms without
            one, are also logged as warnings.
        """
        return self._delays.take()

    def warnings(self) -> list[str]:
        """For a run's summary: `notices`, and how far it has fallen behind since the last call."""
        return [*self.notices, *self._delays.sum_up()]

    def unplug(self, name: str, *, powered: bool = False) -> None:
        """Break a radio's connections and refuse new ones.

        Unless it stays `powered`, it loses its settings.
        """
        with self._device(name) as device:
            device.unplug(powered)

    def plug(self, name: str) -> None:
        """Bring an unplugged radio back, at the same address."""
        with self._device(name) as device:
            device.plug()

    def stall(self, name: str) -> None:
        """Let a radio take connections and commands but answer none, until `resume`."""
        with self._device(name) as device:
            device.stalled = True

    def resume(self, name: str) -> None:
        """End a stall."""
        with self._device(name) as device:
            device.stalled = False

    def inject(self, name: str, fault: Fault) -> None:
        """Let the next capture overflow, stream underflow, or timed command be late.

        A USRP's next capture can also lose a packet ("gap"), or overflow so that its stream never
        recovers ("lockup").
        """
        with self._device(name) as device:
            if fault not in device.FAULTS:
                raise InputError(
                    f"Radio {name!r} has no fault {fault!r}. Choose from: "
                    f"{', '.join(device.FAULTS)}."
                )
            device.faults.append(fault)

    def set_cables(
        self, name: str, *, reference: bool | None = None, pps: bool | None = None
    ) -> None:
        """Connect or cut a USRP's 10 MHz reference and its PPS."""
        with self._device(name) as device:
            if not isinstance(device, Usrp):
                raise InputError(
                    f"Radio {name!r} is a Pluto, which has no socket for a reference or a PPS."
                )
            device.set_cables(reference, pps)

    def advance(self, seconds: float) -> None:
        """Let time pass as if every program were asleep: queues fill up and run dry.

        On the wall clock it sleeps.
        """
        if not 0 <= seconds < math.inf:
            raise InputError(
                f"Time cannot advance by {seconds} s. Give a finite number that is not negative."
            )
        with self._keeper.changed:
            self._keeper.force(seconds)

    def _stopwatch(self, name: str) -> Callable[[float], None] | None:
        """What times a radio's answers. In virtual time none is late."""
        keeper = self._keeper
        if not isinstance(keeper, WallClock):
            return None

        def answering(arrived: float) -> None:
            due, waited = keeper.due(arrived)
            self._delays.note(name, arrived, due, time.monotonic(), waited=waited)

        return answering

    @contextmanager
    def _device(self, name: str) -> Iterator[Device]:
        if name not in self._devices:
            raise InputError(f"The bench has no radio {name!r}.{suggestion(name, self._devices)}")
        with self._keeper.changed:
            for device in self._devices.values():
                device.reap()
            self._keeper.move_to(0.0)
            yield self._devices[name]
            self._keeper.changed.notify_all()


def _check(spec: RadioSpec) -> None:
    if spec.driver not in _DEVICES:
        raise InputError(
            f"Radio {spec.name!r} has the driver {spec.driver!r}, and cannot be on an emulated "
            f"bench. Give every radio one of the drivers {', '.join(_DEVICES)}, or use a preset "
            "such as pluto-emulated."
        )
    if spec.address is not None:
        raise InputError(
            f"Radio {spec.name!r} is emulated, and gets its address when it starts. Remove "
            "`address`."
        )


def _prepare_libraries(kinds: set[type[Device]]) -> dict[str, str]:
    """Load what these kinds of device need, and return the environment for other processes."""
    found = [front.prepare() for kind, front in ((Usrp, module), (UhdUsrp, uhd)) if kind in kinds]
    environment = {name: value for each in found for name, value in each.items()}
    if found:
        environment["SOAPY_SDR_PLUGIN_PATH"] = os.pathsep.join(
            each["SOAPY_SDR_PLUGIN_PATH"] for each in found
        )
    return environment
