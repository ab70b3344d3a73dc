"""A class that was written for release 0.1.0 may use any name that was free then."""

import json
from pathlib import Path

import numpy as np
import pytest
from sdr_otac.doctor.muting import mute_radios
from sdr_otac.doctor.radios import check_radios
from sdr_otac.plugins.hooks import has_hook, hooks

import sdr_otac as otac
from sdr_otac import plugins
from sdr_otac.bench.settings import load_bench
from sdr_otac.experiments.assembly import make_problem, problem_factory
from sdr_otac.radios.pluto import PlutoRadio
from sdr_otac.radios.soapy.radio import SoapyRadio
from sim_backend.air import radio as sim
from tests.released import own_names
from tests.released.stored import assert_holds

THEN = json.loads(Path(own_names.__file__).with_suffix(".json").read_text())


@pytest.mark.parametrize("case", own_names.CASES)
def test_a_program_gives_the_numbers_that_it_gave(case):
    assert_holds(own_names.numbers(case, status=str), THEN[case])


@pytest.mark.parametrize("kind", ["Attributes", "Helpers", "OwnScore", "Slots", "Frozen", "Mixed"])
def test_its_class_can_be_named_in_a_file_and_be_a_node(kind):
    keys = {"agents": 3, "iterations": 5}
    named = otac.run(keys | {"problem": f"{own_names.__file__}:{kind}"})
    np.testing.assert_array_equal(
        named.states, otac.run(keys, problem=getattr(own_names, kind)).states
    )
    assert (named.problem_metrics, named.summary["constant_nmse_db"]) == ([], None)
    experiment = otac.load_experiment(named.settings)
    part = make_problem(experiment, problem_factory(experiment), otac.Streams(0), np.array([1]))
    states = np.zeros((1, 2))
    assert (part.metrics(states, 0), part.picture(states), part.constant_nmse()) == ({}, None, None)


@pytest.mark.parametrize(
    "case", ["attributes", "class attributes", "mixin", "slots", "dataclass", "medium's fields"]
)
def test_what_is_plainly_its_own_draws_no_warning(case):
    assert (
        otac.run({"agents": 3, "iterations": 5}, **own_names.CASES[case]).summary["warnings"] == []
    )


def test_defaults_and_settings_that_are_not_taken_are_warned_of():
    kind = type(
        "Slip",
        (own_names.Plain,),
        {"defaults": {"agnets": 9}, "Settings": type("Settings", (), {})},
    )
    warnings = " ".join(otac.run({"iterations": 2}, problem=kind).summary["warnings"])
    assert "'agnets' is no key" in warnings
    assert "no subclass of sdr_otac.Settings" in warnings


class Gated(sim.SimRadio):
    """Its `mute` is a part of `silence`, and does nothing to a radio that is not open."""

    identity = "Acme 1"
    opened = 0

    def open(self):
        super().open()
        Gated.opened += 1

    def silence(self):
        self.mute()
        super().silence()

    def mute(self):
        pass

    def describe(self):
        return "An Acme, serial 7"


@pytest.mark.parametrize(
    "kind", [Gated, own_names.with_all(Gated, ["mute", "describe"], lambda self, *, on=1: None)]
)
def test_a_driver_with_helpers_of_its_own_is_checked_and_muted(kind, monkeypatch):
    monkeypatch.setattr(sim, "SimRadio", kind)
    monkeypatch.setattr(Gated, "opened", 0)
    bench = load_bench("sim-clean")
    assert {each.level for each in mute_radios(bench)} == {"ok"}
    assert Gated.opened == 5
    assert "problem" not in {each.level for each in check_radios(bench)}


def test_our_own_members_all_count_as_hooks():
    problems = [plugins.load("problems", name) for name in plugins.installed("problems")]
    for kind in (*problems, PlutoRadio, SoapyRadio):
        assert [
            name
            for name in hooks(kind).__hooks__
            if name in vars(kind) and not has_hook(kind, name)
        ] == []
