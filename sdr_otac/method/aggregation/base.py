"""What an aggregator writes."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

from sdr_otac.method.aggregation.link import AirLink
from sdr_otac.support.arrays import Floats
from sdr_otac.support.files.settings import Settings as AnySettings
from sdr_otac.support.plugins.configurable import Configurable


class Aggregator(Configurable, ABC):
    """How one listener gets the mean of the senders' values. The key `aggregator` names one.

    Write `mean`, which plays both ends: it hands the `AirLink` what the senders send, and makes an
    estimate of what arrives. Attributes that you set are saved for `--resume`, as a scheme's are.

    >>> import numpy as np
    >>> class Shifted(Aggregator):
    ...     "A value is a slot's power. A lit slot and a silent one give the scale."
    ...     def start(self):
    ...         self.slots = self.dimension + 2
    ...     def mean(self, values, link):
    ...         powers = np.pad((values + 1) / 2, ((0, 0), (0, 2)))
    ...         powers[:, -1] = 1
    ...         *data, silent, lit = link.energies(powers, self.channel_uses // self.slots)
    ...         return 2 * (np.array(data) - silent) / (lit - silent) - 1

    Attributes:
        dimension: M, the values of each sender.
        channel_uses: The budget of one mean. A run is charged for what is sent, and not this.
        link: The one that `mean` is given. `start` may ask what it knows, and must not send.
        slots: Those of the frame that `mean` gives to `link.energies`, M by default. Radios need to
            know them beforehand. For several frames, write `frame_slots`.
        coherent: Set it to True to use `link.pilots` and `link.superpose`.
        on_radios: False for a model that no radio could send. It needs all agents in one process.
        power_limit: Whether each symbol's power is at most 1, its "peak", or only their "mean".
            It is "none" for one that sends nothing.
        given: A few words for each thing that it is given and radios would lack, for its results
            to say. The link adds CSI itself.
    """

    coherent: ClassVar[bool] = False
    on_radios: ClassVar[bool] = True
    power_limit: Literal["peak", "mean", "none"] = "peak"
    given: tuple[str, ...] = ()

    def __init__(
        self, settings: AnySettings, dimension: int, channel_uses: int, link: AirLink
    ) -> None:
        self.settings = settings
        self.dimension = dimension
        self.channel_uses = channel_uses
        self.link = link
        self.slots = dimension
        self.start()

    def start(self) -> None:
        """Before the first mean: set `slots`, and whatever the aggregator remembers."""

    @abstractmethod
    def mean(self, values: Floats, link: AirLink) -> Floats | None:
        """The listener's (M,) estimate of the mean of (senders, M) values in [−1, 1], or None.

        The rows are those of the senders that are present, and on a node only its own.
        """

    @classmethod
    def _pools_repeats(cls) -> bool:
        """Whether `RepeatedMean` is its form for repeats of the same values.

        That divides sums over all repeats, which is better than the mean of their estimates.
        """
        return False

    def frame_slots(self) -> list[int]:
        """The slots of each frame that `mean` gives to `link.energies`, in order."""
        return [self.slots] if self.on_radios and not self.coherent else []
