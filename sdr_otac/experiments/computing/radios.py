"""Choosing who sends and who listens, by the radios' numbers or names."""

from collections.abc import Iterable, Sequence
from numbers import Integral

from sdr_otac.support.arrays import Bools
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.suggest import suggestion

#: A radio's name, or its place in the bench from 0. A negative place counts from the end.
RadioKey = int | str


def as_list(radios: Iterable[RadioKey] | RadioKey) -> list[RadioKey]:
    """One radio stands for a list of one."""
    return (
        list(radios) if isinstance(radios, Iterable) and not isinstance(radios, str) else [radios]
    )


def place_of(radio: RadioKey, names: Sequence[str]) -> int:
    """The radio's place among `names`. A name wins over a number written as text."""
    if isinstance(radio, str) and radio in names:
        return names.index(radio)
    number = number_in(radio)
    if number is None or not -len(names) <= number < len(names):
        listed = ", ".join(names) if len(names) <= 8 else f"{names[0]} to {names[-1]}"
        hint = suggestion(radio, names) if isinstance(radio, str) and number is None else ""
        raise InputError(f"There is no radio {radio!r:.40}. The radios are {listed}.{hint}")
    return number % len(names)


def number_in(radio: object) -> int | None:
    """The whole number that `radio` is, or spells."""
    if isinstance(radio, str):
        return int(radio) if len(radio) < 10 and radio.removeprefix("-").isdecimal() else None
    return int(radio) if isinstance(radio, Integral) and not isinstance(radio, bool) else None


def choose_roles(
    names: Sequence[str],
    can_send: Bools | None,
    rows: int,
    senders: Sequence[RadioKey] | None,
    listeners: Sequence[RadioKey] | None,
    *,
    all_listen: bool,
) -> tuple[list[int], list[int]]:
    """The places of the senders of so many rows, and of the listeners.

    By default the last radio that is free listens, or with `all_listen` each that is, and the first
    radios send.
    """
    able = [place for place in range(len(names)) if can_send is None or can_send[place]]
    sending, listening = (
        [place_of(each, names) for each in side or ()] for side in (senders, listeners)
    )
    if listeners is None and not all_listen:
        listening = [place for place in range(len(names)) if place not in sending][-1:]
    if senders is None:
        sending = [place for place in able if place not in listening][:rows]
        if len(sending) < rows:
            raise InputError(
                f"There are {rows:,} rows, one for each sender, and only {len(sending)} of the "
                f"{len(names)} radios can send while another listens. If each sender's numbers "
                "are a column, transpose them."
            )
    if listeners is None and all_listen:
        listening = [place for place in range(len(names)) if place not in sending]
    if len(sending) != rows:
        raise InputError(
            f"There are {rows:,} rows and {len(sending):,} senders. Give one row for each."
        )
    if not listening:
        raise InputError(
            "No radio is left to listen. Radios are half duplex: one that sends hears nothing."
        )
    everyone = sending + listening
    if len(set(everyone)) < len(everyone):
        twice = next(place for place in everyone if everyone.count(place) > 1)
        raise InputError(
            f"Radio {names[twice]} is named twice. Each either sends one row or listens."
        )
    if unable := set(sending) - set(able):
        raise InputError(f"Radio {names[min(unable)]} is receive-only, and cannot send.")
    return sending, listening
