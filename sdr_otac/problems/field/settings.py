"""The `[field]` table."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from sdr_otac.support.files.settings import Settings


class FieldSettings(Settings):
    """The `[field]` table. Positions are scaled to a cube of 1,000 m, and values to [0, 1].

    Attributes:
        kernel_widths_m: The width σ of each Gaussian kernel exp(−d²/2σ²): a number, or three for x,
            y and z.
        features_per_kernel: The random Fourier features that stand for a kernel (P).
        readings: Whether an agent's cost holds its latest measurement, as in the paper, or all of
            them.
        weight_limit: Weights lie within ± this, which is sent at peak power.
        tolerance: The half-width ε of the slab around a measurement.
        noise_variance: Of a measurement, on the scale of [0, 1].
        move_interval: The mean of the Poisson number of rounds between moves.
        held_out: The share of points that no agent visits, on which the error is scored.
        bounds: The [low, high] of x, y, z and the value, which are scaled to the cube and [0, 1];
            else the data's.
        log_errors: Log `mean_absolute_error` and `mean_error` too, in the unit of the data.
    """

    kernel_widths_m: list[float | list[float]] = Field([100.0, 500.0], min_length=1)
    features_per_kernel: int = Field(25, ge=1)
    readings: Literal["latest", "all"] = "latest"
    weight_limit: float = Field(1.0, gt=0)
    tolerance: float = Field(0.3, ge=0)
    noise_variance: float = Field(0.09, ge=0)
    move_interval: float = Field(300.0, ge=1, le=1e15)
    held_out: float = Field(0.2, gt=0, lt=1)
    bounds: list[list[float]] | None = None
    log_errors: bool = False

    @field_validator("kernel_widths_m")
    @classmethod
    def _one_or_three(cls, widths: list[Any]) -> list[Any]:
        if any(np.shape(each) not in ((), (3,)) or np.min(each) <= 0 for each in widths):
            raise ValueError(
                "takes for each kernel a width greater than 0, or three of them: [x, y, z]"
            )
        return widths

    @field_validator("bounds")
    @classmethod
    def _four_ranges(cls, bounds: list[list[float]] | None) -> list[list[float]] | None:
        if bounds is None:
            return None
        four_pairs = [len(pair) for pair in bounds] == [2, 2, 2, 2]
        rising = four_pairs and all(low <= high for low, high in bounds)
        if not rising or bounds[3][0] == bounds[3][1]:
            raise ValueError(
                "takes a rising [low, high] for each of x, y, z and the value; [0, 0] for a flat z"
            )
        return bounds

    @property
    def dimension(self) -> int:
        """M, the number of weights."""
        return len(self.kernel_widths_m) * self.features_per_kernel
