"""A bench in place of the simulated channel."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from sdr_otac.bench.gains import with_profile_gains
from sdr_otac.bench.node import deal_agents
from sdr_otac.bench.profile import Profile, load_profile
from sdr_otac.bench.settings import BenchSettings, load_bench
from sdr_otac.experiments.copies import Copies
from sdr_otac.experiments.plan import Plan
from sdr_otac.experiments.single import MediumFactory
from sdr_otac.experiments.sources import relink
from sdr_otac.method.protocol.medium import Medium
from sdr_otac.results.folder import checkpoint_path
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import read_toml
from sdr_otac.support.files.store import load_state
from sdr_otac.support.streams import Streams


@dataclass
class OnBench:
    """A bench and its calibration.

    `name` is what the summary calls it, and `join` sets how many `agents` share it.
    """

    settings: BenchSettings
    profile: Profile | None
    name: str
    agents: int | None = None
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def load(
        cls, bench: Any, overrides: Mapping[str, Any], profile: Any, resumed: Path | None = None
    ) -> OnBench:
        """Read both. To go on with the folder `resumed`, take its format version and its copy of a
        user's waveform.
        """
        if resumed is not None and (resumed / "bench.toml").exists():
            overrides = _as_stored(bench, overrides, resumed)
        settings = load_bench(bench, overrides)
        if isinstance(profile, str | Path):
            profile = load_profile(Path(profile))
        warnings: list[str] = []
        if profile is not None:
            settings, warnings = with_profile_gains(settings, profile, bench, overrides, resumed)
        return cls(
            settings,
            profile,
            str(bench) if isinstance(bench, str | Path) else "bench.toml",
            warnings=warnings,
        )

    @property
    def defaults(self) -> dict[str, Any]:
        """For the keys that the experiment does not state."""
        return {"protocol": "robust", "agents": len(self.settings.radios)}

    def join(self, plan: Plan, overrides: Mapping[str, Any], record: bool) -> None:
        """Check that the experiment suits the bench, and note the bench in the plan."""
        self.agents = plan.experiment.agents
        plan.facts |= sharing_facts(self.agents, len(self.settings.radios))
        if not plan.experiment.scheme_class.on_radios:
            raise InputError(
                f'The scheme "{plan.facts["scheme"]}" is a model, not a signal. It runs without a bench.'
            )
        for key in overrides:
            if key.startswith("channel.") and key != "channel.noise_floor_error_db":
                raise InputError(
                    f"{key} has no effect on a bench, whose own keys start with `bench.`."
                )
        table = self.settings.to_table()
        copies = Copies([plan.experiment.to_table(), table])
        plan.code = copies.contents()
        plan.sources = copies.sources()
        plan.facts["bench"] = self.name
        plan.warnings += self.warnings
        plan.identity["inputs.toml"]["record"] = record
        plan.identity["bench.toml"] = relink(table, copies.stored)
        if self.profile is not None:
            plan.identity["profile.toml"] = self.profile.to_table()

    def medium(
        self, recordings: Path | None, limit_bytes: int | None, folder: Path | None = None
    ) -> MediumFactory:
        """Opens the bench for each run.

        One that has a checkpoint in the run folder `folder` keeps its recording.
        """
        from sdr_otac.bench.medium import open_medium

        def open_run(run_index: int, streams: Streams) -> AbstractContextManager[Medium]:
            saved = None if folder is None else checkpoint_path(folder, run_index)
            first_round = (
                load_state(saved)["loop"]["round_index"] if saved and saved.exists() else 0
            )
            own = None if recordings is None else recordings / f"run-{run_index:03d}"
            if own is not None and own.exists() and not first_round:
                names = (own.with_name(f"interrupted-{number}-{own.name}") for number in count(1))
                own.rename(next(name for name in names if not name.exists()))
            options: dict[str, Any] = {
                "agents": self.agents,
                "first_round": first_round,
                "record_dir": own,
            }
            if limit_bytes is not None:
                options["record_limit_bytes"] = limit_bytes
            return open_medium(self.settings, self.profile, streams=streams, **options)

        return open_run


def sharing_facts(agents: int, radios: int) -> dict[str, Any]:
    """The keys of a summary that tell how the agents were put on the radios."""
    if deal_agents(agents, radios).size == radios:
        return {"radios": radios}
    return {
        "radios": radios,
        "shared_radios": (
            f"{agents:,} agents shared {radios} radios. The powers of one radio's agents were "
            "added in software, and they had one role, one set of links and one noise. So this "
            f"run shows the algorithm with {agents:,} agents' data over these radios, and not the "
            f"air adding up {agents:,} transmitters."
        ),
    }


def _as_stored(bench: Any, overrides: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    stored = read_toml(folder / "bench.toml")
    overrides = {"format_version": stored.get("format_version", 1), **overrides}
    copy = str(stored.get("waveform", ""))
    if plugins.file_of(copy) is None:
        return overrides
    with suppress(InputError):  # the original may be gone
        if Path(load_bench(bench, overrides).waveform).name != Path(copy).name:
            return overrides
    return overrides | {"waveform": plugins.anchor(copy, folder)}
