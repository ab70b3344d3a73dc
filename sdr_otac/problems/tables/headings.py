"""What a column's heading says: whether it holds measurements, classes, ids, times or flags."""

import re


def word_set(text: str) -> frozenset[str]:
    """The words of `text`, which spaces separate."""
    return frozenset(text.split())


_LABELS = word_set(
    "label labels class classes target category species digit outcome class_id class_label "
    "class_name label_id"
)
_THINGS = (
    "station|stn|sta|site|sensor|node|mote|device|buoy|platform|float|cruise|cast|profile|bottle|"
    "btl|sample|samp|record|row|point|object|feature|agent|sender|radio|client|user|ap|cell|anchor|"
    "tag|beacon|serial|seq|sequence|wmo|cycle|trial|run|dive|track|trip|scan|frame|packet|sector|"
    "session|experiment"
)
_CELL_CODES = "pci|e?ci|cid|[lt]ac|mcc|mnc|[eg]nb|(e|u|nr)?arfcn"
_KEYS = "id|ids|uid|uuid|idx|name|label|code|no|nr|nbr|num|number|index"
_ID = re.compile(rf"({_THINGS})+({_KEYS})|[fogb]?id|ids|b?ssid|uu?id|idx|name|expocode|unnamed")
_MAYBE_ID = re.compile(
    rf"({_THINGS})+|nr|num|number|index|code|type|quality|status|mask|"
    rf"(is)?(valid|good)|{_CELL_CODES}"
)
_COUNTERS = word_set("no nr nbr num number idx index")
_TIME = word_set(
    "time times date datetime timestamp stamp ts utc gmt local unix iso epoch year yr month mon "
    "day hour hr minute second sec doy juld julian yyyy mm dd hh ss"
)
_FLAGS = {"qc", "qf", "qv", "qflag", "flag", "flags", "flg", "qartod"}
_QUALIFIERS = word_set(
    "error err std stdev stddev sd se sigma uncertainty unc variance accuracy precision count "
    "nobs quality status mask bnds bounds anomaly source method type unit units"
)
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]")


def words(heading: str) -> list[str]:
    """The words of a heading, in lower case.

    >>> words("Depth (m)"), words("decimalLatitude"), words("CTDTMP_FLAG_W")
    (['depth', 'm'], ['decimal', 'latitude'], ['ctdtmp', 'flag', 'w'])
    """
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def name_words(heading: str) -> list[str]:
    """The words of a heading, without what stands in brackets."""
    return words(_UNIT.sub("", heading))


def has_bracketed_unit(heading: str) -> bool:
    """Whether the heading gives a unit, as `Depth (m)` does."""
    return bool(_UNIT.search(heading))


def is_label(heading: str) -> bool:
    """Whether the column holds each row's class, as `label` and `species` do."""
    return heading.casefold() in _LABELS


def is_id(heading: str) -> bool:
    """Whether the column names or numbers its rows, as `moteid`, `STNNBR` and `Unnamed: 0` do."""
    found = name_words(heading)
    numbered = heading[-1:].isdigit() and found != ["unnamed"]
    if numbered or not found:
        return False
    return "id" in (found[0], found[-1]) or bool(_ID.fullmatch("".join(found)))


def may_be_id(heading: str) -> bool:
    """Whether the column is an id or a code if it holds whole numbers, as `sensor` is.

    `sensor2` holds readings.
    """
    return not any(map(str.isdigit, heading)) and bool(_MAYBE_ID.fullmatch("".join(words(heading))))


def may_count_rows(heading: str) -> bool:
    """Whether the column numbers its rows if its whole numbers all differ, like `capture_no`."""
    return heading.rstrip().endswith("#") or not _COUNTERS.isdisjoint(words(heading)[-1:])


def is_time(heading: str) -> bool:
    """Whether the column dates its rows, as `time_utc` does and `travel_time` does not."""
    found = name_words(heading)
    if not found or found[0] not in _TIME - {"local", "mm", "ss", "dd"}:
        return False
    return set(found) <= _TIME | {"s", "ms", "us", "ns", "of"}


def is_flag(heading: str) -> bool:
    """Whether the column grades another, as `temperature_qc` and `QV:SEADATANET` do."""
    return not _FLAGS.isdisjoint(name_words(heading))


def qualifies(heading: str) -> set[str]:
    """The words of the column that this one may describe: `temp` for `temp_std`, or none."""
    found = set(name_words(heading))
    return found - _QUALIFIERS if found & _QUALIFIERS else set()
