"""The `[channel]` table, from which a plug-in makes a simulated medium."""

from os import PathLike, fspath
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from sdr_otac.support.arrays import Floats
from sdr_otac.support.files.settings import Settings

#: The keys that give the links' gains, and can name a file. A table has one of them at most.
GAIN_KEYS = ("gains", "gains_db", "trace")
MOST_GAIN = 1e12
#: The limit of `snr_db`, unless given gains take the links' SNRs back down.
_MOST_LINK_SNR_DB = 100

_Rows = list[list[Annotated[float, Field(allow_inf_nan=True)]]]


class ChannelSettings(Settings):
    """The simulated multiple-access channel. `docs/channel.md` has its equations.

    Attributes:
        medium: An entry point of `sdr_otac.media`, "file.py:Class" or "package.module:Class". It is
            called with these settings, the number of agents and `Streams`.
        snr_db: The mean SNR of a link of the reference length, or of gain 1, at peak power.
        fidelity: Whether slot energies are drawn directly, or summed from symbols.
        fading: The law of a link's coefficient.
        rician_k_db: The power of a Rician link's steady part over that of its scattered part.
        coherence_rounds: How many rounds one draw of the fading, or one row of a trace, holds for.
            With 0 the fading is drawn anew for each symbol, and a row holds for one round.
        fading_correlation: That of a link's scattered part from one block of rounds to the next.
        coherence_slots: How many neighbouring slots share their fading; 0 for the whole frame.
        antennas: Each listener's receive antennas, whose energies it averages.
        phases: The law of the symbols' random phases: uniform, or ±1.
        reference_distance_m: The length of a link whose SNR is `snr_db`.
        min_distance_m: Shorter links count as this long, so that no gain is infinite.
        path_loss_exponent: A link's gain falls as its length to this power.
        spread_db: The standard deviation of a log-normal factor on each link's mean gain.
        gains: Mean power gains, `gains[listener][sender]`, in place of those from positions. It may
            name a CSV or `.npy` file.
        gains_db: The same, in dB.
        trace: An `.npy` or `.npz` file of (time, listener, sender) powers or complex amplitudes, in
            place of mean gains and fading.
        noise_floor_error_db: How far too high the agents' stored noise floor is. It applies on
            benches too.
        csi_error_db: The power of the error in CSI, over the link's mean gain. None is exact CSI.
        phase_error_deg: The RMS error of a coherent sender's phase, which is new in each round.
    """

    medium: str = "wmac"
    snr_db: float = Field(10.0, ge=-200, le=200)
    fidelity: Literal["energy", "symbol"] = "energy"
    fading: Literal["rayleigh", "rician", "static"] = "rayleigh"
    rician_k_db: float = Field(6.0, ge=-40, le=40)
    coherence_rounds: int = Field(0, ge=0, le=10**12)
    fading_correlation: float = Field(0.0, ge=-1, le=1)
    coherence_slots: int = Field(0, ge=0)
    antennas: int = Field(1, ge=1, le=256)
    phases: Literal["uniform", "binary"] = "uniform"
    reference_distance_m: float = Field(500.0, gt=0, le=1e6)
    min_distance_m: float = Field(1.0, ge=1e-3)
    path_loss_exponent: float = Field(2.0, ge=0, le=8)
    spread_db: float = Field(0.0, ge=0, le=30)
    gains: _Rows | str | None = None
    gains_db: _Rows | str | None = None
    trace: str | None = None
    noise_floor_error_db: float = Field(0.0, ge=-30, le=30)
    csi_error_db: float | None = Field(None, ge=-100, le=20)
    phase_error_deg: float = Field(0.0, ge=0, le=360)

    @property
    def gain_key(self) -> str | None:
        """The one of `GAIN_KEYS` that is set, if any."""
        return next((key for key in GAIN_KEYS if getattr(self, key) is not None), None)

    def check_size(self, agents: int, noun: str = "agent") -> None:
        """Raise `ValueError` unless a matrix that is written out has a gain for each pair."""
        key = self.gain_key
        rows = None if key is None else getattr(self, key)
        if isinstance(rows, list) and {len(rows), *map(len, rows)} != {agents}:
            raise ValueError(
                f"channel.{key} needs {agents} rows of {agents} numbers, one for each {noun}"
            )

    @field_validator(*GAIN_KEYS, mode="before")
    @classmethod
    def _file_or_rows(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None:
            return None
        if isinstance(value, str | PathLike):
            if not fspath(value):
                raise ValueError("names no file")
            return fspath(value)
        if info.field_name == "trace":
            raise ValueError("needs the name of an .npy or .npz file. Write one with numpy.save")
        return _checked_rows(value, in_db=info.field_name == "gains_db")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [key for key in GAIN_KEYS if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"has {' and '.join(given)}, which each set every link. Keep one")
        if self.trace is not None and self.antennas > 1:
            raise ValueError("has a trace, which is that of one antenna. Leave antennas out")
        if self.snr_db > _MOST_LINK_SNR_DB and not given:
            raise ValueError(
                f"has snr_db = {self.snr_db:g}, and a link's SNR is at most {_MOST_LINK_SNR_DB} "
                "dB. If that is the transmit power over the noise, give the path gains in "
                "channel.gains_db"
            )
        return self


def power_gains(values: Floats, in_db: bool) -> Floats:
    """Linear power gains from a user's (..., listener, sender) values.

    The diagonal, NaN and −inf become 0, which is no link.

    >>> power_gains(np.array([[99, 10], [np.nan, 99]]), in_db=True).tolist()
    [[0.0, 10.0], [0.0, 0.0]]

    Raises:
        ValueError: A gain is negative or too large. The text goes on from the name of the key.
    """
    is_diagonal = np.eye(values.shape[-2], values.shape[-1], dtype=bool)
    is_link = (values > -np.inf) & ~is_diagonal
    with np.errstate(over="ignore"):
        gains = np.where(is_link, 10 ** (values / 10) if in_db else values, 0)
    if (gains < 0).any():
        raise ValueError(
            f"holds {gains[gains < 0][0]:g}, and takes linear power gains, which are not negative. "
            "Write 10^(dB/10), or give mean gains in dB as channel.gains_db"
        )
    if (gains > MOST_GAIN).any():
        raise ValueError(
            f"holds {values[gains > MOST_GAIN][0]:g}, and a gain is at most 1e12, or 120 dB. A "
            "path loss of 130 dB is a gain of -130 dB"
        )
    return gains


def _checked_rows(value: Any, in_db: bool) -> list[list[float]]:
    """A matrix as a table stores it, with 0, or −inf in dB, for NaN and infinities."""
    try:
        rows = [np.asarray(row) for row in value]
        is_real = not any(np.iscomplexobj(row) or row.ndim != 1 for row in rows)
        rows = [row.astype(float) for row in rows] if is_real else []
    except (TypeError, ValueError):
        rows = []
    if not rows:
        raise ValueError("needs rows of real numbers, or the name of a CSV or .npy file")
    # Rows of unequal length are left to `check_size`, which knows how many numbers are needed.
    if len({len(row) for row in rows}) == 1:
        power_gains(np.array(rows), in_db)
    no_link = -np.inf if in_db else 0.0
    return [np.where(np.isfinite(row), row, no_link).tolist() for row in rows]
