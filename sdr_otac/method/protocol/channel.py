"""The `[channel]` table, from which a plug-in makes a simulated medium."""

from typing import Annotated, Literal

from pydantic import Field

from sdr_otac.support.files.settings import Settings


class ChannelSettings(Settings):
    """The simulated multiple-access channel.

    Attributes:
        medium: An entry point of `sdr_otac.media`: a function of these settings, the number of
            agents and `Streams`.
        snr_db: The mean SNR of a link of the reference length, or of gain 1, at peak power.
        fidelity: Whether slot energies are drawn directly, or summed from symbols.
        fading: The law of a link's coefficient, which is drawn anew for each symbol.
        rician_k_db: The power of a Rician link's steady part over that of its scattered part.
        coherence_slots: How many neighbouring slots share their fading; 0 for the whole frame.
        phases: The law of the symbols' random phases: uniform, or ±1.
        reference_distance_m: The length of a link whose SNR is `snr_db`.
        min_distance_m: Shorter links count as this long, so that no gain is infinite.
        gains: Mean power gains, `gains[listener][sender]`, in place of those from positions.
        noise_floor_error_db: How far too high the agents' stored noise floor is. It applies on
            benches too.
    """

    medium: str = "wmac"
    snr_db: float = Field(10.0, ge=-200, le=100)
    fidelity: Literal["energy", "symbol"] = "energy"
    fading: Literal["rayleigh", "rician", "static"] = "rayleigh"
    rician_k_db: float = Field(6.0, ge=-40, le=40)
    coherence_slots: int = Field(0, ge=0)
    phases: Literal["uniform", "binary"] = "uniform"
    reference_distance_m: float = Field(500.0, gt=0, le=1e6)
    min_distance_m: float = Field(1.0, ge=1e-3)
    gains: list[list[Annotated[float, Field(ge=0, le=1e12)]]] | None = None
    noise_floor_error_db: float = Field(0.0, ge=-30, le=30)
