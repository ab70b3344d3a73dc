"""Notices that a run's agents did not come to one answer, with the keys to try."""

from dataclasses import dataclass

import numpy as np

from sdr_otac.experiments.scatter import Scatter
from sdr_otac.support.arrays import Floats
from sdr_otac.support.notices import Notice, Severity

#: States may scatter by this share of their mean square: 20 % of their size, or −14 dB.
_MOST_SCATTER = 0.04
#: A problem's own metrics show what the scatter costs. With them, up to this share is only noted.
_MILD_SCATTER = 0.1
#: From this NMSE on, a run is hardly nearer to the solution than all zeros are.
_FAR_NMSE = 0.5
#: Agents are not expected to agree after fewer rounds, so a shorter run gets only a note.
_ENOUGH_ROUNDS = 100
#: States are small for their range if their size is under this share of its width.
_SMALL_STATES = 0.05


@dataclass(frozen=True)
class AgreementCheck:
    """Judges the end of one run. Its fields are plain data, so that a node can leave it to `merge`.

    Attributes:
        iterations: The run's rounds.
        range_width: Of the problem's `value_range`.
        simulated: Whether it ran on the simulated channel.
        papers_protocol: Whether its scheme used the paper's protocol, and could use the robust one.
        only_mixes: Whether the problem had neither a cost nor a constraint, as in plain consensus.
        has_dropout: Whether agents may have been away.
        has_metrics: Whether the problem has its own, such as an accuracy.
        seeks_consensus: Whether its scheme is known to. Of a user's scheme, only the states tell.
        has_server: Whether its agents take a server's model, and so do not mix by `step_size`.
    """

    iterations: int
    range_width: float
    simulated: bool
    papers_protocol: bool
    only_mixes: bool
    has_dropout: bool = False
    has_metrics: bool = False
    seeks_consensus: bool = False
    has_server: bool = False

    def needs_all_linked(self, scatter: Scatter | None) -> bool:
        """Whether groups that do not hear each other are a fault. They may keep agents still."""
        return self.seeks_consensus or (scatter is not None and scatter.seeks_agreement())

    def notices(self, scatter: Scatter | None, late_nmse: Floats) -> list[Notice]:
        """The likeliest reason why the final states are not the answer, if there is one.

        Args:
            late_nmse: At the logged rounds of the run's second half. NaN if no truth is known.
        """
        if scatter is None or not scatter.seeks_agreement():
            return []
        # A small error excuses all scatter: the solution moves, or agents differ only in weights
        # that do not matter. The last round alone could be near the truth by luck.
        if np.median(late_nmse) <= _MOST_SCATTER:
            return []

        noise = scatter.noise / scatter.size
        apart = scatter.apart / scatter.size
        drift = scatter.drift / scatter.size
        if noise + apart > _MOST_SCATTER:
            if noise > apart:
                return [self._noisy(noise, scatter.size)]
            return [self._apart(apart)]
        if self.only_mixes and drift > _MOST_SCATTER:
            return [self._drifted(drift, scatter.size)]
        if late_nmse[-1] > _FAR_NMSE:
            return [self._far(late_nmse[-1], scatter.size)]
        return []

    def _noisy(self, share: float, size: float) -> Notice:
        text = (
            "The states are noisy: in the second half of the run they jumped about by "
            f"{_percent(share)} of their size. Unless the costs change as much, this is the "
            f"channel's noise. {self._against_noise(size)}"
        )
        return self._notice(text, "noisy states", share)

    def _apart(self, share: float) -> Notice:
        text = (
            "The agents are far from agreement: in the second half of the run they differed by "
            f"{_percent(share)} of the states' size. Their costs pull them apart faster than "
            "mixing joins them, or some links are weak. Raise step_size.scale or `iterations`, or "
            "lower step_size.exponent or learning_rate.scale."
        )
        if self.has_server:
            text = (
                f"The clients' copies of the model differed by {_percent(share)} of its size in "
                "the second half of the run. Raise the SNR, or fedavg.refresh if they miss frames."
            )
        if self.papers_protocol:
            text += ' On unequal links, try protocol = "robust".'
        if self.has_dropout:
            text += " An agent that is away falls behind too: see the table [dropout]."
        return self._notice(text, "agents disagree", share)

    def _drifted(self, share: float, size: float) -> Notice:
        text = (
            f"The agents agree, but their mean has drifted by {_percent(share)} of the states' "
            "size. The problem has no cost, so nothing takes back the noise that mixing lets in. "
            f"{self._against_noise(size)}"
        )
        return self._notice(text, "mean drifted", share)

    def _far(self, nmse: float, size: float) -> Notice:
        text = (
            f"The agents agree, but far from the solution: the NMSE is {10 * np.log10(nmse):.1f} "
            'dB. If scheme = "cen" does no better, raise `iterations` or learning_rate.scale. '
            f"Otherwise it is the channel's noise. {self._against_noise(size)}"
        )
        return self._notice(text, "far from the solution", nmse)

    def _against_noise(self, size: float) -> str:
        """A sentence with the keys that let less of the channel's noise into the states."""
        advice = []
        if self.papers_protocol:
            advice.append('protocol = "robust"')
        if self.simulated:
            advice.append("a higher frame.symbols_per_slot")
        else:
            advice.append("longer slots")
        advice.append("a higher SNR" if self.has_server else "a lower step_size.scale")
        if not self.has_server and np.sqrt(size) < _SMALL_STATES * self.range_width:
            advice.append("a narrower `value_range` in the problem, since the noise grows with it")
        return f"Try {', '.join(advice[:-1])} or {advice[-1]}."

    def _notice(self, text: str, subject: str, size: float) -> Notice:
        is_short = self.iterations < _ENOUGH_ROUNDS
        is_mild = self.has_metrics and size < _MILD_SCATTER
        severity = Severity.NOTE if is_short or is_mild else Severity.WARNING
        return Notice(text, subject, severity, size)


def _percent(share: float) -> str:
    """A ratio of mean squares, as a percentage of the amplitude."""
    return f"{100 * np.sqrt(share):.0f} %"
