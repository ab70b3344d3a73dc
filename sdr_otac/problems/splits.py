"""Ways to deal labelled rows to agents. Each returns a list of row numbers for each agent.

The rows keep their order within a class, so shuffle them first.
"""

import numpy as np

from sdr_otac.support.arrays import Ints


def evenly(classes: Ints, agents: int) -> list[Ints]:
    """The rows go round the agents, whatever their classes.

    >>> [share.tolist() for share in evenly(np.array([0, 1, 1, 0, 0]), 2)]
    [[0, 2, 4], [1, 3]]
    """
    return [np.arange(agent, len(classes), agents) for agent in range(agents)]


def by_class(classes: Ints, agents: int) -> list[Ints]:
    """Whole classes go round the agents. If the agents are more, they share a class.

    >>> [share.tolist() for share in by_class(np.array([0, 1, 1, 0, 0]), 3)]
    [[0, 4], [1, 2], [3]]
    """
    present, ranks = np.unique(classes, return_inverse=True)
    groups = min(len(present), agents)
    shares: list[Ints] = []
    for agent in range(agents):
        place, group = divmod(agent, groups)
        members = len(range(group, agents, groups))
        shares.append(np.flatnonzero(ranks % groups == group)[place::members])
    return shares


def by_dirichlet(
    classes: Ints, agents: int, concentration: float, generator: np.random.Generator
) -> list[Ints]:
    """Each class is cut into the agents' shares p ~ Dirichlet(α, …, α), for the concentration α.

    A small α gives most of a class to one agent. Agents get different numbers of rows.
    """
    owners = np.zeros(len(classes), int)
    for name in np.unique(classes):
        members = np.flatnonzero(classes == name)
        shares = generator.dirichlet(np.full(agents, concentration))
        places = (np.arange(len(members)) + 0.5) / len(members)
        owners[members] = np.searchsorted(np.cumsum(shares)[:-1], places)
    return [np.flatnonzero(owners == agent) for agent in range(agents)]
