"""IQ behind a binary header: WAV, and SDRangel's `.sdriq`.

The WAV readers of Python and SciPy do not serve here. Between them they lack floats, RF64, 24-bit
files larger than memory, and the header that a recorder leaves unfinished when it is killed.
"""

import struct

from sdr_otac.bench.recording.raw import tuning_in_name
from sdr_otac.bench.recording.samples import Recording, Segment, sample_count
from sdr_otac.bench.recording.unpacking import Stored
from sdr_otac.support.errors import InputError

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
_WAV_TYPES = {
    (_PCM, 8): "cu8",
    (_PCM, 16): "ci16_le",
    (_PCM, 24): "ci24_le",
    (_PCM, 32): "ci32_le",
    (_FLOAT, 32): "cf32_le",
    (_FLOAT, 64): "cf64_le",
}
_MOST_CHUNKS = 1000
#: The sample rate, the carrier, the time, the bits of an I or a Q, a filler and a checksum.
_SDRIQ_HEADER = struct.Struct("<IQQIII")


def is_wav(stored: Stored) -> bool:
    """Whether the bytes begin as a WAV file does."""
    head = stored.read(0, 12)
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:] == b"WAVE"


def open_wav(stored: Stored, name: str) -> Recording:
    """A WAV file with I on the left and Q on the right."""
    layout, data, notes = _wav_chunks(stored)
    encoding, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", layout)
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(layout[24:26], "little")
    if channels != 2:
        found = "1 channel" if channels == 1 else f"{channels} channels"
        raise InputError(
            f"{stored.path} has {found}, and IQ needs two. Record the baseband, and not the "
            "demodulated audio."
        )
    datatype = _WAV_TYPES.get((encoding, bits))
    if datatype is None:
        raise InputError(
            f"{stored.path} has WAV encoding {encoding} with {bits} bits. Save it as PCM of 8 to "
            "32 bits, or as floats."
        )
    segment = Segment(0, sample_count(stored.path, datatype, data.size_bytes))
    _, frequency_hz = tuning_in_name(name)
    return Recording(data, datatype, [segment], float(rate_hz) or None, frequency_hz, notes=notes)


def _wav_chunks(stored: Stored) -> tuple[bytes, Stored, tuple[str, ...]]:
    """The `fmt ` chunk, the samples, and a note if the header misstates their length."""
    start = 12
    layout = b""
    long_size = None
    for _ in range(_MOST_CHUNKS):
        head = stored.read(start, 8)
        if len(head) < 8:
            break
        kind, size = struct.unpack("<4sI", head)
        start += 8
        if kind == b"fmt ":
            layout = stored.read(start, min(size, 40))
        elif kind == b"ds64":  # RF64 keeps its sizes here
            long_size = int.from_bytes(stored.read(start + 8, 8), "little")
        elif kind == b"data" and len(layout) >= 16:
            left = stored.size_bytes - start
            if long_size is not None:
                size = long_size
            elif size and left - size >= 2**32:
                # The recorder went on past 4 GiB, and its count wrapped round.
                size += (left - size) // 2**32 * 2**32
            if 0 < size <= left:
                return layout, stored.part(start, size), ()
            note = "The WAV header misstates the length: read to the file's end."
            return layout, stored.part(start, left), (note,)
        start += size + size % 2
    raise InputError(f"{stored.path} is a damaged WAV file: it lacks its format or its samples.")


def open_sdriq(stored: Stored) -> Recording:
    """SDRangel's own format. Its 24-bit samples lie in the low bits of 32."""
    size = _SDRIQ_HEADER.size
    header = stored.read(0, size).ljust(size, b"\0")
    rate_hz, frequency_hz, _, bits, _, _ = _SDRIQ_HEADER.unpack(header)
    if bits not in (16, 24):
        raise InputError(
            f"{stored.path} lacks the header of an .sdriq file. SDRangel's `rescuesdriq` writes "
            "one."
        )
    data = stored.part(size, stored.size_bytes)
    datatype = "ci16_le" if bits == 16 else "ci32_le"
    segment = Segment(0, sample_count(stored.path, datatype, data.size_bytes))
    return Recording(
        data, datatype, [segment], float(rate_hz) or None, float(frequency_hz), bits=bits
    )
