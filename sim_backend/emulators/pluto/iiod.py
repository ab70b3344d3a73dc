"""The text protocol of iiod, as libiio 0.x speaks it.

Every answer starts with a number: a length, 0, or −errno.
"""

import errno
import math

from sim_backend.emulators.pluto import attributes
from sim_backend.emulators.pluto.attributes import ADC, DAC, DEVICES, AttributePath
from sim_backend.emulators.pluto.description import context_xml
from sim_backend.emulators.pluto.device import COMMAND_S, MAX_BLOCK_BYTES, Buffer, Pluto, refusal
from sim_backend.emulators.server import Connection

_PARTS = {1: slice(0, 1), 2: slice(1, 2), 3: slice(0, 2)}  # by channel mask


def converse(pluto: Pluto, connection: Connection) -> None:
    """Answer one connection. libiio has one for control, and one for each buffer."""
    _Conversation(pluto, connection).run()


class _Conversation:
    def __init__(self, pluto: Pluto, connection: Connection) -> None:
        self._pluto = pluto
        self._connection = connection

    def run(self) -> None:
        pluto = self._pluto
        connection = self._connection
        while True:
            words = connection.read_line().decode(errors="replace").split()
            if not words:
                continue
            command = words[0].upper()
            if command == "EXIT":
                return
            data = self._data(command, words)
            if data is None:
                continue
            with pluto.keeper.changed:
                pluto.answers(connection)
                pluto.spend(COMMAND_S)
                try:
                    answer = self._answer(command, words[1:], data)
                except OSError as error:
                    answer = _number(-(error.errno or errno.EIO))
                except (ValueError, OverflowError):
                    answer = _number(-errno.EINVAL)
            connection.write(answer)

    def _data(self, command: str, words: list[str]) -> bytes | None:
        """What follows the command's line. None if the command was refused before it."""
        if command not in ("WRITE", "WRITEBUF"):
            return b""
        size = int(words[-1]) if words[-1].isdecimal() else -1
        code = 0 if 0 <= size <= MAX_BLOCK_BYTES else -errno.EINVAL
        if command == "WRITEBUF" and not code and not self._holds(DAC):
            code = -errno.EBADF
        if code or command == "WRITEBUF":
            self._connection.write(_number(code))
        return None if code else self._connection.read(size)

    def _answer(self, command: str, words: list[str], data: bytes) -> bytes:
        pluto = self._pluto
        match command, words:
            case "READ", [*place, name] if place:
                return _sized(attributes.read(pluto, _place(place), name).encode() + b"\0")
            case "WRITE", [*place, name, _] if place:
                attributes.write(pluto, _place(place), name, data.decode().rstrip("\0").strip())
                return _number(len(data))
            case "OPEN", [device, size, mask, *mode] if mode in ([], ["CYCLIC"]):
                if (
                    _device(device) not in (ADC, DAC)
                    or int(mask, 16) not in _PARTS
                    or int(size) < 1
                ):
                    raise ValueError(words)
                buffer = Buffer(self._connection, int(size), _PARTS[int(mask, 16)], bool(mode))
                pluto.open_buffer(buffer, transmit=_device(device) == DAC)
            case "CLOSE", [device]:
                self._buffer(_device(device), errno.ENXIO)
                pluto.close_buffer(transmit=_device(device) == DAC)
            case "READBUF", [device, size] if _device(device) == ADC:
                return self._blocks(self._buffer(ADC), int(size))
            case "WRITEBUF", [device, _] if _device(device) == DAC:
                if not 0 < len(data) <= 2 * self._buffer(DAC).width * self._buffer(DAC).size:
                    raise ValueError(words)
                pluto.push(data)
                return _number(len(data))
            case "SET", [device, "BUFFERS_COUNT", count] if (
                _device(device) in (ADC, DAC) and int(count) > 0
            ):
                core = pluto.settings.dac if _device(device) == DAC else pluto.settings.adc
                core.kernel_buffers = int(count)
            case "TIMEOUT", [milliseconds] if int(milliseconds) >= 0:
                pluto.settings.timeout_s = int(milliseconds) / 1000 or math.inf
            case "PRINT", []:
                return _sized(context_xml(pluto))
            case "VERSION", []:
                return b"0.24.v0.24  \n"
            case "GETTRIG" | "SETTRIG", [_, *_]:
                raise refusal(errno.ENOENT)
            case _:  # also ZPRINT, upon which libiio falls back to PRINT
                raise ValueError(command)
        return _number(0)

    def _holds(self, device: str) -> Buffer | None:
        held = {ADC: self._pluto.rx, DAC: self._pluto.tx}.get(device)
        return held[0] if held and held[0].owner is self._connection else None

    def _buffer(self, device: str, otherwise: int = errno.EBADF) -> Buffer:
        if (buffer := self._holds(device)) is None:
            raise refusal(otherwise)
        return buffer

    def _blocks(self, buffer: Buffer, size: int) -> bytes:
        """Each block is preceded by its length, and the first also by the channel mask."""
        if not 0 < size <= MAX_BLOCK_BYTES:
            raise ValueError(size)
        mask = next(mask for mask, parts in _PARTS.items() if parts == buffer.parts)
        answer: list[bytes] = []
        while size:
            block = self._pluto.refill()[:size]
            answer += [_number(len(block)), b"" if answer else b"%08x\n" % mask, block]
            size -= len(block)
        return b"".join(answer)


def _device(word: str) -> str:
    """The id of a device that is given by id or by name."""
    for key, name in DEVICES.items():
        if word in (key, name):
            return key
    raise refusal(errno.ENODEV)


def _place(words: list[str]) -> AttributePath:
    return (_device(words[0]), *words[1:])


def _number(value: int) -> bytes:
    return b"%d\n" % value


def _sized(data: bytes) -> bytes:
    return b"%d\n%s\n" % (len(data), data)
