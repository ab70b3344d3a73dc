"""All that a calibration measures."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from calibration.linearity import Compression
from calibration.survey import Survey
from calibration.timing import Timing
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Tuning
from sdr_otac.support.arrays import Floats


@dataclass(frozen=True)
class Measurements:
    """All that was measured.

    Lists and vectors go by radio, and the survey is at the final settings.
    """

    tunings: list[Tuning]
    transmits: list[bool]
    timed: list[bool]
    trims_db: Floats
    survey: Survey
    compression: list[Compression | None]
    timing: Timing | None
    headroom_db: Floats
    taken: list[int]
    lost: list[Counter[Loss]]

    @property
    def untrimmed_asymmetry_db(self) -> Floats:
        """(radios, radios) `Survey.asymmetry_db` at the gains of the bench file."""
        return self.survey.asymmetry_db - np.subtract.outer(self.trims_db, self.trims_db)
