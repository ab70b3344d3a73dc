"""A transmit gain that stays under its ceiling, whichever way the radio rounds."""

from collections.abc import Callable

from sdr_otac.radios.device import step_down
from sdr_otac.support.errors import RadioError


class TransmitGain:
    """The gain of one transmitter, in dB.

    Args:
        name: The radio's, for messages.
        step_db: Between the gains that it has; 0 if its driver does not tell.
    """

    def __init__(
        self,
        name: str,
        lowest_db: float,
        step_db: float,
        write: Callable[[float], object],
        read: Callable[[], float],
    ) -> None:
        self._name = name
        self._write = write
        self._read = read
        self._lowest_db = self._asked_db = float(lowest_db)
        self._step_db = step_db or 1.0

    def choose(self, limit_db: float) -> float:
        """Set the highest gain up to `limit_db`, while nothing is sent.

        A radio that rounds up is asked for less.

        Returns:
            The gain that the radio took.
        """
        asked_db = step_down(limit_db, self._lowest_db, self._step_db)
        while True:
            self._write(asked_db)
            if (actual_db := float(self._read())) <= limit_db + 1e-6:
                self._asked_db = asked_db
                return min(actual_db, limit_db)
            if asked_db <= self._lowest_db:
                raise RadioError(
                    f"Radio {self._name!r} keeps its transmit gain at {actual_db:g} dB, so it is "
                    "not used."
                )
            asked_db = max(asked_db - self._step_db, self._lowest_db)

    def turn_down(self) -> None:
        """Go to the lowest gain."""
        self._write(self._lowest_db)

    def restore(self) -> None:
        """Go back to the gain that was chosen."""
        self._write(self._asked_db)
