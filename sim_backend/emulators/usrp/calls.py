"""The emulator's end of the calls that `module.cpp` passes on. That file describes the messages."""

import math
import struct

import numpy as np

from sim_backend.emulators.server import Connection
from sim_backend.emulators.usrp import device, streams
from sim_backend.emulators.usrp.device import RX, TX, Usrp, clipped
from sim_backend.emulators.usrp.streams import Result

COMMAND_S = 50e-6
#: How long UHD waits for a stalled radio's answer to a command.
COMMAND_TIMEOUT_S = 2.0

_SIZES = struct.Struct("=II")
_MAX_BYTES = 2**20
_STREAM_CALLS = ("read", "write", "status")


def converse(usrp: Usrp, connection: Connection) -> None:
    """A program's first connection claims the radio. Its others name that claim, and carry the calls."""
    claim = None
    while True:
        text_size, data_size = _SIZES.unpack(connection.read(_SIZES.size))
        if text_size + data_size > _MAX_BYTES:
            return
        words = connection.read(text_size).decode(errors="replace").removesuffix("\t").split("\t")
        data, samples = connection.read(data_size), b""
        with usrp.keeper.changed:
            try:
                found: object = Result(streams.TIMEOUT)
                if not _is_awake(usrp, connection, words):
                    pass
                elif claim is None:
                    found = claim = _introduce(usrp, connection, words)
                elif claim != usrp.claims or usrp.holder is None:
                    return
                else:
                    usrp.spend(COMMAND_S)
                    found = _call(usrp, words, data)
                if isinstance(found, Result):
                    samples = b"" if found.samples is None else found.samples.tobytes()
                    found = found[:3]
                answer = ["ok", *(found if isinstance(found, tuple) else () if found is None else (found,))]
            except ValueError as error:
                answer = ["error", error]
        text = "\t".join(str(int(word) if isinstance(word, bool) else word) for word in answer).encode()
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
            return _stream_call(usrp, name, int(direction), [int(number) for number in numbers], data)
        case ["time", what]:
            return usrp.clock.read(what) if timed else 0
        case ["set_time", nanoseconds, what]:
            usrp.clock.set(int(nanoseconds), what)
        case ["has_time", what]:
            return timed and what in ("", "PPS")
        case ["close", direction]:
            usrp.close_stream(int(direction))
        case ["hardware_key"]:
            return usrp.model.hardware_key
        case ["hardware_info"]:
            return f"mboard_id={usrp.model.hardware_key},mboard_serial={usrp.name},fw_version=emulated"
        case ["channels", direction]:
            return _channels(usrp, int(direction))
        case ["packet_samples"]:
            return streams.PACKET_SAMPLES
        case ["frequency_range" | "rate_range" | "bandwidth_range" as name]:
            limits = {"frequency": device.FREQUENCY_HZ, "rate": device.RATE_HZ, "bandwidth": device.BANDWIDTH_HZ}
            return (*limits[name.removesuffix("_range")], 0)
        case ["sources"]:
            return device.SOURCES if timed else ()
        case ["clock_source"]:
            return usrp.clock_source
        case ["time_source"]:
            return usrp.time_source
        case ["set_clock_source" | "set_time_source" as name, source]:
            if timed:  # a setter that a driver lacks succeeds
                sources = (source, usrp.time_source) if "clock" in name else (usrp.clock_source, source)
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
    low_db, high_db, step_db = device.GAIN_DB[direction]
    answers = {
        "antennas": device.ANTENNAS[direction],
        "antenna": usrp.antenna[direction],
        "agc_is_on": direction == RX and usrp.agc,
        "gain": usrp.tx_gain_db if direction == TX else usrp.rx_gain_db,
        "gain_range": (low_db, high_db, step_db if usrp.model.timed else 0),
        "frequency": usrp.frequency_hz[direction],
        "rate": usrp.rate_hz,
        "bandwidth": usrp.bandwidth_hz[direction],
    }
    if name not in answers:
        raise ValueError(f"there is no {name}")
    return answers[name]


def _change(usrp: Usrp, name: str, direction: int, value: str) -> None:
    usrp.before_change()
    if name == "set_antenna":
        if value not in device.ANTENNAS[direction]:
            raise ValueError(f"there is no antenna {value!r}")
        usrp.antenna[direction] = value
    elif not math.isfinite(number := float(value)):
        raise ValueError(f"{value} is not a finite number")
    elif name == "set_gain":
        usrp.set_gain(direction, number)
    elif name == "set_agc":
        usrp.agc = bool(number) if direction == RX else usrp.agc
    elif name == "set_frequency":
        usrp.frequency_hz[direction] = clipped(number, device.FREQUENCY_HZ)
    elif name == "set_rate":
        usrp.set_rate(number)
    elif name == "set_bandwidth":
        usrp.bandwidth_hz[direction] = clipped(number, device.BANDWIDTH_HZ)
    else:
        raise ValueError(f"there is no {name}")
    usrp.apply()


def _stream_call(usrp: Usrp, name: str, direction: int, numbers: list[int], data: bytes) -> object:
    sender, listener = (usrp.sender, None) if direction == TX else (None, usrp.listener)
    match name, numbers:
        case "read", [count, flags, timeout_us] if listener:
            return listener.read(count, flags, timeout_us / 1e6)
        case "write", [flags, nanoseconds, timeout_us] if sender:
            return sender.write(np.frombuffer(data, np.complex64), flags, nanoseconds, timeout_us / 1e6)
        case "status", [timeout_us] if sender:
            return sender.status(timeout_us / 1e6)
        case "activate", [flags, nanoseconds, count]:
            return listener.activate(flags, nanoseconds, count) if listener else 0
        case "deactivate", []:
            if listener:
                listener.deactivate()
            elif sender and not usrp.model.timed:  # on a USRP this does nothing
                sender.close()
            return 0
    return Result(streams.NOT_SUPPORTED)
