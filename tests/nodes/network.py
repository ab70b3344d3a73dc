"""Runs of several nodes in virtual time."""

import json
from pathlib import Path

import numpy as np

import sdr_otac as otac
from benchmarks.nodes.virtual_hosts import EPOCH_S, VirtualHosts
from sdr_otac.bench.round_clock import RoundClock
from sdr_otac.experiments.assembly import run_streams
from sdr_otac.nodes.folder import read_settings, run_digest
from sdr_otac.waveforms.choice import make_waveform

PERIOD_S = 0.1
#: The air's time of round 0.
START_S = 2.0
#: A scheme with two exchanges a round.
UP_AND_DOWN = f"{Path(__file__).parents[2] / 'examples' / 'up_and_down.py'}:UpAndDown"


class Killed(BaseException):
    pass


def at_round(index):
    return START_S + index * PERIOD_S


def subjects(summary):
    return {notice["subject"] for notice in summary["notices"]}


def kill_at(last):
    def progress(done, total):
        if done >= last:
            raise Killed

    return progress


class Network:
    """The nodes of one bench. `launch` each, or all the rest, and then `run`."""

    def __init__(self, bench, folder, experiment="solve", profile=None, **keys):
        self.hosts = VirtualHosts(bench)
        self.folder = folder
        self.names = [spec.name for spec in bench.radios]
        self.results = {}
        self._experiment = experiment
        self._keys = keys
        self._profile = profile

    def launch(self, radio, *, at_s=0.0, error_s=0.0, hooks=None, keys=None, **arguments):
        """`hooks` gives more arguments of `run_node`, from the node's host."""
        name = self.names[radio]
        arguments = {
            "start": EPOCH_S + START_S,
            "out": self.folder / name,
            "profile": self._profile,
            **arguments,
        }

        def program(host):
            overrides = {**self._keys, **(keys or {})}
            more = hooks(host) if hooks else {}
            return host.run_node(
                self._experiment, radio=name, overrides=overrides, **arguments, **more
            )

        self.results[radio] = self.hosts.launch(program, at_s=at_s, error_s=error_s)
        return self.results[radio]

    def run(self, errors_s=None):
        """Each node's summary. Those that were not launched start on time."""
        for radio in set(range(len(self.names))) - self.results.keys():
            self.launch(radio, error_s=errors_s[radio] if errors_s else 0.0)
        self.hosts.run()
        assert not self.hosts.air.radiating()
        return [self.results[radio].result() for radio in range(len(self.names))]

    def stored_summary(self, radio):
        """Which a node also has if it heard nothing."""
        return json.loads((self.folder / self.names[radio] / "node.json").read_text())

    def merge(self, **options):
        return otac.merge(
            [self.folder / name for name in self.names], self.folder / "merged", **options
        )

    def frames_in_wrong_rounds(self, slots=18):
        """The radio of each frame that bore another tag than that of the round in which it went on
        the air.
        """
        waveform = make_waveform(self.hosts.bench.waveform_settings, slots)
        streams = run_streams(otac.load_experiment("solve"), 0).child("channel")
        run = run_digest(read_settings(self.folder / self.names[0]))
        true = RoundClock(EPOCH_S + START_S, PERIOD_S, streams, run=run)
        wrong = []
        for name, time_s, samples in self.hosts.sent:
            capture = (
                np.tile(samples, 2) if waveform.cyclic else np.pad(samples, waveform.margin_samples)
            )
            round_index = true.round_at(EPOCH_S + time_s + 0.2 * PERIOD_S)
            if waveform.decode(capture).tag != true.tag(round_index):
                wrong.append(name)
        return wrong
