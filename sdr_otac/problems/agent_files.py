"""A data file for each agent: `{agent}` in `data.path` stands for the agent's number."""

import glob
import hashlib
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice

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

    def warnings(self, agents: int) -> list[Notice]:
        """The notices of the files, and whether any file is spare or is on another computer."""
        used = self.of(agents, own=())
        # A user's own reader may return tables that have no notices.
        found = [notice for table in used.values() for notice in getattr(table, "notices", ())]
        spare = [agent for agent in self.tables if agent not in used]
        if spare:
            text = f"With agents = {agents}, the data files numbered {_listed(spare)} are not used."
            found.append(Notice(text, subject="unused data files", size=len(spare)))
        if len(used) < agents:
            text = (
                "A node is scored only on the held-out rows of the files that it has, where an "
                "agent that learnt nothing from the others may score well too. To score on all "
                "rows, give every node all files."
            )
            found.append(Notice(text, subject="scored on own files", size=1 - len(used) / agents))
        return found

    def facts(self) -> dict[str, Any]:
        """What was read, as keys of a run's summary."""
        agent, table = next(iter(self.tables.items()))
        files = f"Files of the agents {_listed(self.tables)}."
        return {"data_description": f"{files} That of agent {agent} has {table.description()}"}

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
    wildcard = "[0-9]*".join(map(glob.escape, [first, *rest]))
    paths: dict[int, str] = {}
    for path in sorted(glob.glob(wildcard)):  # noqa: PTH207
        found = numbered.fullmatch(path)
        if not found:
            continue
        agent = int(found[1])
        if agent in paths:
            raise InputError(
                f"{paths[agent]} and {path} are both the file of agent {agent}. Remove one."
            )
        paths[agent] = path
    if not paths:
        raise InputError(
            f"There is no file {pattern}, with an agent's number in place of {PLACEHOLDER}."
        )
    return AgentFiles(pattern, {agent: read(paths[agent]) for agent in sorted(paths)})


def _listed(agents: Iterable[int]) -> str:
    numbers = sorted(agents)
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"{numbers[0]} to {numbers[-1]}"
    listed = ", ".join(map(str, numbers[:20]))
    return f"{listed}, ..." if len(numbers) > 20 else listed
