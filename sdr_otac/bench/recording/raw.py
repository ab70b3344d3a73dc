"""Raw IQ: I and Q in turn with no header. Only the file's name or the user can tell the type."""

import re
from decimal import Decimal

from sdr_otac.bench.recording.samples import DATATYPE, Recording, Segment, sample_count
from sdr_otac.bench.recording.unpacking import Stored
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.suggest import suggestion

# URH counts the bits of a whole sample, so its `complex16s` is 8-bit I and Q. All others count
# those of I alone.
_SUFFIXES = {
    "cf32_le": ("cf32", "fc32", "cfile", "complex"),
    "cf64_le": ("cf64", "fc64"),
    "ci32_le": ("ci32", "cs32"),
    "ci16_le": ("ci16", "cs16", "sc16", "complex32s"),
    "cu16_le": ("cu16", "complex32u"),
    "ci8": ("ci8", "cs8", "sc8", "complex16s"),
    "cu8": ("cu8", "complex16u"),
}
_BY_SUFFIX = {suffix: datatype for datatype, suffixes in _SUFFIXES.items() for suffix in suffixes}
_BY_TOOL = {"rtl_sdr": "cu8", "hackrf_transfer": "ci8", "gqrx": "cf32_le"}

USUAL_FORMATS = (
    "cu8 (rtl_sdr), cs8 (hackrf_transfer), cs16 (16-bit integers, as from UHD) or cf32 (GNU Radio "
    "and gqrx)"
)

_PREFIXES = {"": 0, "k": 3, "m": 6, "g": 9}
_NAMINGS = (
    # gqrx_20240131_120000_433920000_1800000_fc.raw
    re.compile(r"_(?P<frequency>\d{1,12})_(?P<rate>\d{1,10})_fc\.raw$"),
    # URH: HackRF-20240131_120000-433_92MHz-2MSps-2MHz.complex16s
    re.compile(
        r"-(?P<frequency>\d{1,3}([_.,]\d{1,9})?[KMG]?)Hz-(?P<rate>\d{1,3}([_.,]\d{1,9})?[KMG]?)Sps",
        re.I,
    ),
    # rtl_433: g001_433.92M_250k.cu8
    re.compile(r"(^|_)(?P<frequency>\d{1,5}(\.\d{1,9})?M)_(?P<rate>\d{1,6}(\.\d{1,9})?k)\.\w+$"),
    # hackrf_transfer -w, and SDR#: HackRF_20240131_120000Z_433920kHz_IQ.wav
    re.compile(r"_(?P<frequency>\d{1,12}k?)Hz(_.*)?\.wav$", re.I),
)


def datatype_called(name: str) -> str:
    """SigMF's name for a format, from that name, a suffix, or the program that writes it."""
    word = name.strip().lower().removeprefix(".")
    known = _BY_SUFFIX | _BY_TOOL
    if word not in known and not DATATYPE.fullmatch(word):
        raise InputError(
            f"There is no sample format {name!r}.{suggestion(word, known)} The usual ones are "
            f"{USUAL_FORMATS}. Any complex type of SigMF works too, such as ci16_be."
        )
    return known.get(word, word)


def datatype_of_file(name: str) -> str | None:
    """The type that a file's name tells.

    Such suffixes as `.bin`, `.iq` and `.raw` are used for every type.
    """
    name = name.lower()
    if name.endswith("_fc.raw"):  # gqrx
        return "cf32_le"
    _, dot, suffix = name.rpartition(".")
    return _BY_SUFFIX.get(suffix) if dot else None


def tuning_in_name(name: str) -> tuple[float | None, float | None]:
    """The sample rate and the carrier in Hz, as far as a recorder wrote them into the file's name.

    >>> tuning_in_name("g001_433.92M_250k.cu8")
    (250000.0, 433920000.0)
    """
    for naming in _NAMINGS:
        if match := naming.search(name):
            rate_hz = _hertz(match.groupdict().get("rate", "0"))
            return rate_hz or None, _hertz(match["frequency"])
    return None, None


def _hertz(text: str) -> float:
    digits = text.lower().rstrip("kmg")
    prefix = text[len(digits) :].lower()
    number = Decimal(re.sub("[_,]", ".", digits))
    return float(number.scaleb(_PREFIXES[prefix]))


def open_raw(stored: Stored, name: str, datatype: str) -> Recording:
    """All of `stored` as samples. `name` is the file's, without the suffix of a compression."""
    rate_hz, frequency_hz = tuning_in_name(name)
    segment = Segment(0, sample_count(stored.path, datatype, stored.size_bytes))
    notes = ("The sample rate and the carrier are taken from the file's name.",) if rate_hz else ()
    return Recording(stored, datatype, [segment], rate_hz, frequency_hz, notes=notes)
