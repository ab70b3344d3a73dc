"""The index of a run's recording: all that its SigMF files cannot hold."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, NonNegativeFloat, field_validator

from sdr_otac.bench.recording.reading import read_json
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings, check_version, validate

#: The newest version. A run writes it only if version 2 cannot describe its rounds.
FORMAT_VERSION = 3
INDEX = "index.json"


class RunIndex(Settings):
    """`index.json`.

    Attributes:
        cut_at_round: The first round that is missing, if the recording ended before the run.
        faults: The round, the radio, the reason and the frame, for each capture that its radio
            could not make. Frames count from 0 through all of a round's exchanges. Version 1 has
            one frame a round.
        sender_faults: The round, the frame and the reason, where the host knew a sender to fail.
            They only name losses.
        noise_floors: By radio, the stored floor as a slot's energy, if the run measured one.
        later_noise_floors: Those that it then measured for other widths, in order. From version 3,
            in which each exchange of a round also has a tag of its own.
    """

    format_version: Literal[1, 2, 3] = 2
    cut_at_round: int | None = Field(None, ge=0)
    can_send: list[bool]
    faults: list[tuple[int, int, Loss, int]]
    sender_faults: list[tuple[int, int, Loss]] = Field(default_factory=list)
    noise_floors: list[NonNegativeFloat] | None = None
    later_noise_floors: list[list[NonNegativeFloat]] = Field(default_factory=list)

    @field_validator("faults", mode="before")
    @classmethod
    def _add_frame(cls, faults: Any) -> Any:
        if not isinstance(faults, list):
            return faults
        return [
            [*each, 0] if isinstance(each, list) and len(each) == 3 else each for each in faults
        ]


def read_index(folder: Path) -> RunIndex:
    """The index of the recording in `folder`."""
    if not (folder / INDEX).exists():
        raise InputError(
            f"{folder} holds no finished recording: it has no {INDEX}. Repeat the run with "
            "--record."
        )
    table = read_json(folder / INDEX)
    check_version(table, FORMAT_VERSION, folder / INDEX)
    return validate(RunIndex, table, folder / INDEX)
