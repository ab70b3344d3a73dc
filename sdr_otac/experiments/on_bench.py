"""A bench in place of the simulated channel."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from sdr_otac import plugins
from sdr_otac.bench.profile import Profile, load_profile
from sdr_otac.bench.settings import BenchSettings, load_bench
from sdr_otac.errors import InputError
from sdr_otac.experiments.copies import Copies
from sdr_otac.experiments.plan import Plan
from sdr_otac.experiments.single import MediumFactory
from sdr_otac.experiments.sources import relink
from sdr_otac.files.settings import read_toml
from sdr_otac.protocol.medium import Medium
from sdr_otac.streams import Streams


@dataclass
class OnBench:
    """A bench and its calibration. `name` is what the summary calls it."""

    settings: BenchSettings
    profile: Profile | None
    name: str

    @classmethod
    def load(cls, bench: Any, overrides: Mapping[str, Any], profile: Any, resumed: Path | None = None) -> OnBench:
        """Read both. To go on with the folder `resumed`, take its format version and its copy of a user's waveform."""
        if resumed is not None and (resumed / "bench.toml").exists():
            overrides = _as_stored(bench, overrides, resumed)
        settings = load_bench(bench, overrides)
        if isinstance(profile, str | Path):
            profile = load_profile(Path(profile))
        if profile is not None:
            profile.check(settings)
        return cls(settings, profile, str(bench) if isinstance(bench, str | Path) else "bench.toml")

    @property
    def defaults(self) -> dict[str, Any]:
        """For the keys that the experiment does not state."""
        return {"protocol": "robust", "agents": len(self.settings.radios)}

    def join(self, plan: Plan, overrides: Mapping[str, Any], record: bool) -> None:
        """Check that the experiment suits the bench, and note the bench in the plan."""
        agents, radios = plan.experiment.agents, len(self.settings.radios)
        if agents != radios:
            raise InputError(f"The experiment has agents = {agents} and the bench {radios} radios. Leave `agents` out.")
        if not plan.experiment.scheme_class.on_radios:
            raise InputError(f'The scheme "{plan.facts["scheme"]}" is a model, not a signal. It runs without a bench.')
        for key in overrides:
            if key.startswith("channel.") and key != "channel.noise_floor_error_db":
                raise InputError(f"{key} has no effect on a bench, whose own keys start with `bench.`.")
        table = self.settings.to_table()
        copies = Copies([plan.experiment.to_table(), table])
        plan.code, plan.sources = copies.contents(), copies.sources()
        plan.facts["bench"] = self.name
        plan.identity["inputs.toml"]["record"] = record
        plan.identity["bench.toml"] = relink(table, copies.stored)
        if self.profile is not None:
            plan.identity["profile.toml"] = self.profile.to_table()

    def medium(self, recordings: Path | None, limit_bytes: int | None) -> MediumFactory:
        from sdr_otac.bench.medium import open_medium

        def open_run(run_index: int, streams: Streams) -> AbstractContextManager[Medium]:
            folder = None if recordings is None else recordings / f"run-{run_index:03d}"
            if folder is not None and folder.exists():
                names = (folder.with_name(f"interrupted-{number}-{folder.name}") for number in count(1))
                folder.rename(next(name for name in names if not name.exists()))
            limit: dict[str, Any] = {} if limit_bytes is None else {"record_limit_bytes": limit_bytes}
            return open_medium(self.settings, self.profile, streams=streams, record_dir=folder, **limit)

        return open_run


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
