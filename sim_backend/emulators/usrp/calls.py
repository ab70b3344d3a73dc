"""The emulator's end of the calls that the two C++ front ends pass on.

`client.hpp` describes the messages.
"""

import math
import struct

import numpy as np

from sim_backend.emulators.server import Connection
from sim_backend.emulators.usrp import front_end, streams
from sim_backend.emulators.usrp.device import Usrp
from sim_backend.emulators.usrp.front_end import clipped
from sim_backend.emulators.usrp.models import PACKET_SAMPLES, RX, TX
from sim_backend.emulators.usrp.streams import StreamResult

COMMAND_S = 50e-6
#: How long UHD waits for a stalled radio's answer to a command.
COMMAND_TIMEOUT_S = 2.0

_SIZES = struct.Struct("=II")
_MAX_BYTES = 2**20
_STREAM_CALLS = ("read", "write", "status")


def converse(usrp: Usrp, connection: Connection) -> None:
    """A program's first connection claims the radio.

    Its others name that claim, and carry the calls.
    """
    claim = None
    while True:
        text_size, data_size = _SIZES.unpack(connection.read(_SIZES.size))
        if text_size + data_size > _MAX_BYTES:
            return
        words = connection.read(text_size).decode(errors="replace").removesuffix("\t").split("\t")
        data = connection.read(data_size)
        samples = b""
        with usrp.keeper.changed:
            try:
                found: object = StreamResult(streams.TIMEOUT)
                if not _is_awake(usrp, connection, words):
                    pass
                elif words == ["serial"]:  # all that a finder asks
                    found = usrp.name
                elif claim is None:
                    found = claim = _introduce(usrp, connection, words)
                elif claim != usrp.claims or usrp.holder is None:
                    return
                else:
                    usrp.spend(COMMAND_S)
                    found = _call(usrp, words, data)
                if isinstance(found, StreamResult):
                    samples = b"" if found.samples is None else found.samples.tobytes()
                    found = found[:3]
                answer = [
                    "ok",
                    *(found if isinstance(found, tuple) else () if found is None else (found,)),
                ]
            except ValueError as error:
                answer = ["error", error]
        text = "\t".join(
            str(int(word) if isinstance(word, bool) else word) for word in answer
        ).encode()
        connection.write(_SIZES.pack(len(text), len(samples)) + text + samples)


def _is_awake(usrp: Usrp, connection: Connection, words: list[str]) -> bool:
    """On a stalled radio a stream call times out as it was told to, and a command fails."""
    if words[0] in _STREAM_CALLS:
        return usrp.answers(connection, int(words[-1]) / 1e6)
    if words[0] != "join" and not usrp.answers(connection, COMMAND_TIMEOUT_S):
        raise ValueError("timed out waiting for the device's answer")
    return True


def _introduce(usrp: Usrp, connection: Connection, words: list[str]) -> int:
    if words == ["claim", usrp.name]:
        usrp.claim(connection)
    elif words[0] == "claim":
        raise ValueError(f"the device on this port has the serial {usrp.name}")
    elif words != ["join", str(usrp.claims)] or usrp.holder is None:
        raise ValueError("the device was lost, and must be opened again")
    return usrp.claims


def _call(usrp: Usrp, words: list[str], data: bytes) -> object:
    timed = usrp.model.timed
    match words:
        case ["read" | "write" | "status" | "activate" | "deactivate" as name, direction, *numbers]:
            return _stream_call(
                usrp, name, int(direction), [int(number) for number in numbers], data
            )
        case ["time", what]:
            return usrp.clock.read(what) if timed else 0
        case ["set_time", nanoseconds, what]:
            usrp.clock.set(int(nanoseconds), what)
        case ["has_time", what]:
            return timed and what in ("", "PPS")
        case ["close", direction]:
            usrp.close_stream(int(direction))
        case [
            "model",
            "hardware_key"
            | "driver_key"
            | "b2xx"
            | "has_agc"
            | "components"
            | "spreads_tuning" as name,
        ]:
            return getattr(usrp.model, name)
        case ["hardware_info"]:
            return (
                f"mboard_id={usrp.model.hardware_key},mboard_serial={usrp.name},fw_version=emulated"
            )
        case ["channels", direction]:
            return _channels(usrp, int(direction))
        case ["packet_samples"]:
            return usrp.model.block_samples or PACKET_SAMPLES
        case ["frequency_range" | "rate_range" | "bandwidth_range" as name]:
            limits = {
                "frequency": front_end.FREQUENCY_HZ,
                "rate": usrp.rates_hz,
                "bandwidth": front_end.BANDWIDTH_HZ,
            }
            return (*limits[name.removesuffix("_range")], 0)
        case ["sources"]:
            return front_end.SOURCES if timed else ()
        case ["clock_source"]:
            return usrp.clock_source
        case ["time_source"]:
            return usrp.time_source
        case ["set_clock_source" | "set_time_source" as name, source]:
            if timed:  # a setter that a driver lacks succeeds
                sources = (
                    (source, usrp.time_source) if "clock" in name else (usrp.clock_source, source)
                )
                usrp.select_sources(*sources)
                usrp.apply()
        case ["sensors", name]:
            return (name,) if timed else ()
        case ["sensor", "ref_locked" | "lo_locked" as name]:
            return "true" if name == "lo_locked" or usrp.reference_locked else "false"
        case [name, direction, channel, *values]:
            if int(channel) >= _channels(usrp, int(direction)):
                raise ValueError(f"there is no channel {channel} in that direction")
            if not values:
                return _ask(usrp, name, int(direction))
            _change(usrp, name, int(direction), values[0])
        case _:
            raise ValueError(f"there is no {' '.join(words)}")
    return None


def _channels(usrp: Usrp, direction: int) -> int:
    return int(direction == RX or (direction == TX and usrp.model.transmits))


def _ask(usrp: Usrp, name: str, direction: int) -> object:
    if name == "set_up":
        usrp.open_stream(direction)
        return None
    low_db, high_db, step_db = usrp.model.gains[direction]
    answers = {
        "antennas": front_end.ANTENNAS[direction],
        "antenna": usrp.antenna[direction],
        "agc_is_on": direction == RX and usrp.agc,
        "gain": usrp.gain_db(direction),
        "gain_range": (low_db, high_db, step_db if usrp.model.timed else 0),
        "frequency": usrp.frequency_hz[direction],
        "shift": usrp.shift_hz[direction],
        "correction": usrp.correction_ppm,
        "rate": usrp.rate_hz,
        "bandwidth": usrp.bandwidth_hz[direction],
    }
    if name not in answers:
        raise ValueError(f"there is no {name}")
    return answers[name]


def _change(usrp: Usrp, name: str, direction: int, value: str) -> None:
    usrp.before_change()
    if name == "set_antenna":
        if value not in front_end.ANTENNAS[direction]:
            raise ValueError(f"there is no antenna {value!r}")
        usrp.antenna[direction] = value
    elif not math.isfinite(number := float(value)):
        raise ValueError(f"{value} is not a finite number")
    elif name == "set_gain":
        usrp.set_gain(direction, number)
    elif name == "set_agc":
        if direction == RX:
            usrp.set_agc(bool(number))
    elif name == "set_iq_tracking":
        if direction == RX:
            usrp.iq_tracking = usrp.model.b2xx and bool(number)
    elif name == "set_shift":
        usrp.shift_hz[direction] = clipped(number, (-usrp.rates_hz[1] / 2, usrp.rates_hz[1] / 2))
    elif name == "set_correction":
        usrp.correction_ppm = int(number)
    elif name == "set_frequency":
        usrp.set_frequency(direction, number)
    elif name == "set_rate":
        usrp.set_rate(number)
    elif name == "set_bandwidth":
        usrp.bandwidth_hz[direction] = clipped(number, front_end.BANDWIDTH_HZ)
    else:
        raise ValueError(f"there is no {name}")
    usrp.apply()


def _stream_call(usrp: Usrp, name: str, direction: int, numbers: list[int], data: bytes) -> object:
    sender, listener = (usrp.sender, None) if direction == TX else (None, usrp.listener)
    match name, numbers:
        case "read", [count, flags, timeout_us] if listener:
            return listener.read(count, flags, timeout_us / 1e6)
        case "write", [flags, nanoseconds, timeout_us] if sender:
            return sender.write(
                np.frombuffer(data, np.complex64), flags, nanoseconds, timeout_us / 1e6
            )
        case "status", [timeout_us] if sender:
            return sender.status(timeout_us / 1e6)
        case "activate", [flags, nanoseconds, count]:
            usrp.start_stream(direction)
            return listener.activate(flags, nanoseconds, count) if listener else 0
        case "deactivate", []:
            if listener:
                listener.deactivate()
            elif sender and not usrp.model.timed:  # on a USRP this does nothing
                sender.stop()
            return 0
    return StreamResult(streams.NOT_SUPPORTED)
