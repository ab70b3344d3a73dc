"""The `[tones]` and `[burst]` tables of a bench file."""

from typing import Self

from pydantic import Field, model_validator

from sdr_otac.files.settings import Settings


class _Common(Settings):
    """What both waveforms have.

    Attributes:
        backoff_db: How far the mean power lies below full scale while all that is sent is at peak power.
        false_alarm: The most often that a capture of noise passes for a frame.
        excise: Discount the cells of a slot that interference has hit.
    """

    backoff_db: float = Field(default=12.0, ge=6, le=60)
    false_alarm: float = Field(default=1e-6, ge=1e-15, le=0.1)
    excise: bool = True


class TonesSettings(_Common):
    """The cyclic multi-tone waveform.

    Attributes:
        fft_size: The period in samples, of which a listener takes two. By default 4096, doubled until the slots fit.
        occupancy: The share of the sample rate that the tones span.
        tones_per_cell: Adjacent tones that carry one power. A slot is several cells, spread over the band.
        guard_bins: Empty bins between cells. Carriers may be off by about half of them.
    """

    fft_size: int | None = Field(default=None, ge=256, le=2**18, multiple_of=16)
    occupancy: float = Field(default=0.8, ge=0.1, le=0.95)
    tones_per_cell: int = Field(default=12, ge=1, le=4096)
    guard_bins: int = Field(default=8, ge=2, le=4096)
    backoff_db: float = Field(default=12.0, ge=9, le=60)  # its peaks are those of noise


class BurstSettings(_Common):
    """The timed waveform, at two samples a symbol.

    Attributes:
        symbols_per_cell: Consecutive symbols that carry one power.
        cells_per_slot: A slot is this many cells, spread over the frame. With their symbols it gives the paper's B.
        guard_symbols: Silence between cells, and the length of a preamble chip. Senders may be off by half of it.
        roll_off: Of the root-raised-cosine pulse.
        margin_samples: How much earlier or later than planned a frame may arrive.
        lead_s: How far ahead a round is scheduled. It grows by itself while radios report that they were late.
        beacon_interval_s: The time between beacons.
    """

    symbols_per_cell: int = Field(default=32, ge=1, le=2**16)
    cells_per_slot: int = Field(default=3, ge=1, le=1024)
    guard_symbols: int = Field(default=12, ge=6, le=1024)
    roll_off: float = Field(default=0.35, ge=0.2, le=1)
    margin_samples: int = Field(default=96, ge=0, le=2**16)
    lead_s: float = Field(default=0.01, gt=0, le=1)
    beacon_interval_s: float = Field(default=0.2, gt=0, le=10)

    @model_validator(mode="after")
    def _keep_the_edges_in_the_capture(self) -> Self:
        if self.margin_samples < self.guard_symbols:
            raise ValueError("needs margin_samples of at least guard_symbols, by which senders may be off")
        return self


WaveformSettings = TonesSettings | BurstSettings
