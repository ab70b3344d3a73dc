"""A data file for each agent: a `data.path` that holds `{agent}`, which stands for the agent's
number.
"""

import glob
import hashlib
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

from sdr_otac.support.errors import InputError

PLACEHOLDER = "{agent}"


class _Describable(Protocol):
    def description(self) -> str: ...

    def digest(self) -> str: ...


Data = TypeVar("Data", bound=_Describable)


@dataclass(frozen=True)
class AgentFiles(Generic[Data]):
    """What the files on this computer hold, by agent number.

    A node needs only those of its own agents.
    """

    pattern: str
    tables: dict[int, Data]

    def name(self, agent: int) -> str:
        return self.pattern.replace(PLACEHOLDER, str(agent))

    def of(self, agents: int, own: Iterable[int]) -> dict[int, Data]:
        """The tables of agents 0 to `agents` − 1 that are here.

        Those of the agents `own` must be.
        """
        for agent in own:
            if agent not in self.tables:
                raise InputError(
                    f"There is no file {self.name(agent)}. The {agents} agents are numbered from "
                    f"0, and there are files for {_listed(self.tables)}."
                )
        return {agent: table for agent, table in self.tables.items() if agent < agents}

    def warnings(self, agents: int) -> list[str]:
        """Says so if there are files that no agent reads, or if scores lack some agents' rows."""
        found = []
        if spare := [agent for agent in self.tables if agent >= agents]:
            found.append(
                f"With agents = {agents}, the data files numbered {_listed(spare)} are not used."
            )
        if len(self.tables) - len(spare) < agents:
            found.append(
                "A node is scored only on the held-out rows of the files that it has, where an "
                "agent that learnt nothing from the others may score well too. To score on all "
                "rows, give every node all files."
            )
        return found

    def facts(self) -> dict[str, Any]:
        """What was read, as keys of a run's summary."""
        agent, table = next(iter(self.tables.items()))
        description = f"Files of the agents {_listed(self.tables)}. That of agent {agent} has {table.description()}"
        return {"data_description": description}

    def digest(self) -> str:
        """Identifies the files that are here, so it may differ between the nodes of one run."""
        digests = {agent: table.digest() for agent, table in self.tables.items()}
        return hashlib.sha256(repr(digests).encode()).hexdigest()


def is_per_agent(path: str | None) -> bool:
    """Whether `data.path` names a file for each agent."""
    return path is not None and PLACEHOLDER in path


def read_agent_files(pattern: str, read: Callable[[str], Data]) -> AgentFiles[Data]:
    """`read` each file that `pattern` names with a number in place of `{agent}`.

    Leading zeros are allowed.
    """
    first, *rest = str(Path(pattern).expanduser()).split(PLACEHOLDER)
    numbered = re.compile(re.escape(first) + "([0-9]+)" + r"(?:\1)".join(map(re.escape, rest)))
    paths: dict[int, str] = {}
    for path in sorted(glob.glob("[0-9]*".join(map(glob.escape, [first, *rest])))):  # noqa: PTH207
        if (found := numbered.fullmatch(path)) and paths.setdefault(
            agent := int(found[1]), path
        ) != path:
            raise InputError(
                f"{paths[agent]} and {path} are both the file of agent {agent}. Remove one."
            )
    if not paths:
        raise InputError(
            f"There is no file {pattern}, with an agent's number in place of {PLACEHOLDER}."
        )
    return AgentFiles(pattern, {agent: read(paths[agent]) for agent in sorted(paths)})


def _listed(agents: Iterable[int]) -> str:
    numbers = sorted(agents)
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"{numbers[0]} to {numbers[-1]}"
    return ", ".join(map(str, numbers[:20])) + ", ..." * (len(numbers) > 20)
