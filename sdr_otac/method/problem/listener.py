"""The base of problems in which one agent only listens."""

from sdr_otac.method.problem.base import Problem


class MeanAtListener(Problem):
    """A problem whose last agent holds no data, and is to learn the mean of the others' states.

    The others keep their states. A scheme that takes a mean must leave the last agent out of it.
    """
