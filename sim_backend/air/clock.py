"""A radio's own clock, in terms of the air's time."""

from dataclasses import dataclass


@dataclass
class LocalClock:
    """It reads `origin_s + (1 + drift) · t` at the air's time t."""

    origin_s: float
    drift: float

    def reading_s(self, time_s: float) -> float:
        return self.origin_s + (1 + self.drift) * time_s

    def time_s(self, reading_s: float) -> float:
        return (reading_s - self.origin_s) / (1 + self.drift)

    def set(self, reading_s: float, time_s: float) -> None:
        self.origin_s = reading_s - (1 + self.drift) * time_s
