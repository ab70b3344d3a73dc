"""The mean of several senders' vectors at one listener, from frames that repeat the same values."""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from sdr_otac.method.protocol.code import Code
from sdr_otac.method.protocol.paper import PaperCode
from sdr_otac.method.protocol.robust import RobustCode, RobustSettings
from sdr_otac.support.arrays import Floats, Ints, State
from sdr_otac.support.files.settings import Settings
from sdr_otac.support.streams import Streams

#: Frames are dealt in turn to this many groups, whose scatter gives the standard error. A drift
#: moves all alike.
GROUPS = 64
#: A radio follows the others' carriers only while it listens, so the senders listen once after so
#: many repeats.
REPEATS_BETWEEN_TRACKING = 20
#: The first frames that are left out once others follow. From the very first a radio learns which
#: cells hold interference, and feedback takes some more to measure the links.
_WARM_UP_FRAMES, _SOUNDING_FRAMES = 1, 10
#: Feedback aims at this share of what the weakest link can give, and makes up a sender's arrears
#: over so many frames.
_FEEDBACK_LEVEL, _FEEDBACK_FRAMES = 0.7, 20
#: It takes no link for weaker than the best by more than these factors, without a profile and
#: beyond what one says. Otherwise a sender that is away would silence all others.
_FEEDBACK_REACH, _FEEDBACK_REACH_OF_PROFILE = 100, 4
#: The total link gain must be this many standard errors above 0. With fewer groups that error is
#: itself too rough.
_AUDIBLE, _ENOUGH_GROUPS = 3.0, 8


class MeanSettings(Settings):
    """How a mean is carried.

    Attributes:
        even_out: What senders scale their power by, so that all count equally. "profile": the mean
            link gains that they know beforehand. "feedback": what the listener has measured, told
            to them over an ideal way back.
        reference_slots: The slots that measure the total link gain. In the robust code as many
            again measure the noise. By default there is one for every 8 values.
    """

    even_out: Literal["profile", "feedback", "off"] = "profile"
    reference_slots: int | None = Field(None, ge=1, le=1000)


class MeanEstimate(NamedTuple):
    """What the listener makes of all frames so far.

    Attributes:
        mean: (M,) Σₖwₖuₖ.
        replicates: (groups, M) the same without one group each, for a jackknife.
        weights: (senders,) the wₖ, which add up to 1, as measured or known.
        unevenness: An estimate of Σ(wₖ − 1/K)², less the part that the replicates show too.
        clarity: The total link gain in units of its standard error. The mean is a ratio with this
            denominator.
    """

    mean: Floats
    replicates: Floats
    weights: Floats
    unevenness: float
    clarity: float

    @property
    def is_noise(self) -> bool:
        """Whether the mean is a ratio of noise to noise."""
        return self.clarity < _AUDIBLE and len(self.replicates) >= _ENOUGH_GROUPS


def jackknife_variance(replicates: Floats) -> Floats:
    """(G − 1)/G · Σ(θ₋g − θ̄)² along the first axis. NaN with one group."""
    groups = len(replicates)
    return (
        (groups - 1) * replicates.var(axis=0)
        if groups > 1
        else np.full(replicates.shape[1:], np.nan)
    )


class Averager:
    """Both ends of a mean of values in [−1, 1]: the senders' slot powers, and the listener's sums.

    The estimate is Σv / Σv′ over the frames. Dividing in each frame would leave a bias that no
    repeats remove; this one falls as 1/repeats, and the jackknife takes it off.

    Unless the gains are exact, each sender also has a *probe* slot to itself, from which the
    listener learns how much that sender counted. A wrong profile, drift, fading and a sender's
    absence all show there.

    Args:
        gains: (senders,) the mean link gains to the listener, as the senders know them; None if
            they do not.
        exact: Whether those are the truth.
        protocol: "robust", or "paper" for the paper's code, whose shared reference gets as many
            slots.

    >>> averager = Averager(dimension=2, senders=2, streams=Streams(0), gains=np.array([4.0, 1.0]))
    >>> powers = averager.send(np.array([[1.0, 0.5], [0.0, -1.0]]), np.arange(2), round_index=0)
    >>> averager.hear([4.0, 1.0] @ powers + 3, round_index=0)
    >>> averager.read().mean.round(6).tolist()
    [0.5, -0.25]

    Attributes:
        scales: (senders,) the factor on each sender's powers.
        heard: The frames that the listener has been given.
    """

    def __init__(
        self,
        dimension: int,
        senders: int,
        streams: Streams,
        gains: Floats | None = None,
        *,
        exact: bool = False,
        settings: MeanSettings | None = None,
        protocol: str = "robust",
    ) -> None:
        settings = settings or MeanSettings()
        self._dimension = dimension
        self._streams = streams
        self.reference_slots = count = settings.reference_slots or min(max(dimension // 8, 1), 1000)
        self.code: Code = (
            PaperCode(dimension, (-1, 1))
            if protocol == "paper"
            else RobustCode(
                dimension,
                (-1, 1),
                streams,
                RobustSettings(reference_slots=count, silent_slots=count),
            )
        )
        self.scales = (
            np.ones(senders) if gains is None or settings.even_out == "off" else gains.min() / gains
        )
        self._first_scales = self.scales
        self._reach = _FEEDBACK_REACH if gains is None else _FEEDBACK_REACH_OF_PROFILE
        self._known = (
            None if gains is None or not exact else gains * self.scales / (gains @ self.scales)
        )
        self._probes = senders if self._known is None and senders > 1 else 0
        self._feedback = settings.even_out == "feedback" and self._probes > 0
        self._left_out = _SOUNDING_FRAMES if self._feedback else 0 if exact else _WARM_UP_FRAMES
        self._evened_beforehand = senders == 1 or (gains is not None and settings.even_out != "off")
        # The code's slots in their order. The paper's last one, its reference, is repeated.
        self._coded = np.arange(self.code.slots + (count - 1) * (protocol == "paper")).clip(
            max=self.code.slots - 1
        )
        self.slots = len(self._coded) + self._probes
        self.heard = 0
        # By group: Σv for each value, Σ(energy − noise) for each probe, and Σv′.
        self._sums = np.zeros((GROUPS, dimension + self._probes + 1))
        # For feedback, by sender: all that its probe has brought, and the sum of its scales
        # meanwhile.
        self._links = np.zeros((2, self._probes))

    def send(self, values: Floats, places: Ints, round_index: int) -> Floats:
        """(rows, slots) powers for the (rows, M) values of the senders at these places among all
        senders.
        """
        powers = self.code.encode(values, round_index)[:, self._coded]
        if self._probes:
            powers = np.hstack([powers, places[:, None] == np.arange(self._probes)])
            powers = powers[:, np.argsort(self._order(round_index))]
        return (powers * self.scales[places, None]).astype(np.float32)

    def hear(self, energies: Floats, round_index: int, noise_power: float | None = None) -> None:
        """Add the listener's (slots,) energies. The paper's code needs its stored `noise_power`."""
        energies = energies[self._order(round_index)] if self._probes else energies
        floor = None if noise_power is None else np.array([noise_power])
        coded = np.bincount(self._coded, energies[: len(self._coded)]) / np.bincount(self._coded)
        estimate = self.code.decode(coded[None], round_index, floor)
        probes = energies[len(self._coded) :] - estimate.noise_power
        if self.heard == self._left_out:
            self._sums[:] = 0
        self.heard += 1
        terms = [estimate.weighted_sum[0], probes, estimate.weight[0]]
        self._sums[(self.counted - 1) % GROUPS] += np.concatenate(terms)
        if self._feedback and self.heard > _WARM_UP_FRAMES:
            self._feed_back(probes)

    @property
    def evened(self) -> bool:
        """Whether the senders were meant to count equally.

        Feedback acts only once the links have been measured.
        """
        return self._evened_beforehand or (self._feedback and self.heard > _SOUNDING_FRAMES)

    @property
    def counted(self) -> int:
        """The frames that the estimate is made of."""
        return self.heard - self._left_out * (self.heard > self._left_out)

    def read(self) -> MeanEstimate | None:
        """The estimate, or None while the reference slots have not risen above the noise."""
        sums = self._sums[: min(self.counted, GROUPS)]
        senders = len(self.scales)
        groups = len(sums)
        total = sums.sum(axis=0)
        rests = total - sums if groups > 1 else sums
        if not groups or not min(total[-1], rests[:, -1].min()) > 0:
            return None
        ratios = rests[:, :-1] / rests[:, -1:]
        unbiased = groups * total[:-1] / total[-1] - (groups - 1) * ratios.mean(axis=0)
        mean, probes = np.split(unbiased, [self._dimension])
        replicates, probe_replicates = np.hsplit(ratios, [self._dimension])

        if self._probes:
            excess = probes - probes.mean()  # free of the noise floor, whatever its error
            scatter = np.nansum(
                jackknife_variance(probe_replicates - probe_replicates.mean(axis=1, keepdims=True))
            )
            # Feedback evens out the probes' noise too, and so passes it on to the true weights.
            unevenness = (
                excess @ excess + scatter if self._feedback else max(excess @ excess - scatter, 0)
            )
        else:
            excess = np.zeros(senders) if self._known is None else self._known - 1 / senders
            unevenness = excess @ excess
        spread = np.sqrt(groups * sums[:, -1].var(ddof=1)) if groups > 1 else 0.0
        clarity = total[-1] / spread if spread > 0 else np.inf
        return MeanEstimate(
            mean, replicates, 1 / senders + excess, float(unevenness), float(clarity)
        )

    def _order(self, round_index: int) -> Ints:
        """Where each slot goes, so that probes meet the same channel as the values."""
        return self._streams.generator("probes", round_index).permutation(self.slots)

    def _feed_back(self, probes: Floats) -> None:
        """Scale each sender so that what it has brought in all keeps up with the others."""
        self._links += probes, self.scales
        gains = self._links[0] / self._links[1]
        if self.heard < _SOUNDING_FRAMES or not gains.max() > 0:
            return
        gains = np.maximum(
            gains, (gains * self._first_scales).max() / self._reach / self._first_scales
        )
        brought = self._sums[:, self._dimension : -1].sum(axis=0)
        arrears = (brought.mean() - brought) * (self.heard > _SOUNDING_FRAMES)
        self.scales = ((_FEEDBACK_LEVEL * gains.min() + arrears / _FEEDBACK_FRAMES) / gains).clip(
            0, 1
        )

    def state(self) -> State:
        return {
            "heard": self.heard,
            "sums": self._sums,
            "links": self._links,
            "scales": self.scales,
        }

    def restore(self, state: State) -> None:
        self.heard, self._sums, self._links, self.scales = (
            state[key] for key in ("heard", "sums", "links", "scales")
        )
