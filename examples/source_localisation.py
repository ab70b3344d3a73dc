"""Eight sensors track a moving source from their range readings, with no server.

Run it with: python source_localisation.py
"""

import numpy as np

import sdr_otac as otac

SIDE_M = 200.0  # states are positions in this unit, so that they fit the code's range of ±1
NOISE = 0.005  # of a range reading


class Localisation(otac.Problem):
    """A reading puts the source within a ball round the sensor.

    The source is where all the balls meet.
    """

    dimension = 2

    def __init__(self, agents, streams):
        super().__init__(agents, streams)
        self.rng = streams.generator("readings")
        angles = 2 * np.pi * (np.arange(agents) + self.rng.uniform(0, 0.5, agents)) / agents
        self.sensors = 0.9 * np.column_stack([np.cos(angles), np.sin(angles)])

    def truth(self, round_index):
        angle = 2 * np.pi * round_index / 4000
        return 0.5 * np.array([np.cos(angle), np.sin(angle)])

    def positions(self, round_index):
        return SIDE_M * self.sensors

    def cost(self, round_index):
        ranges = np.linalg.norm(self.sensors - self.truth(round_index), axis=1)
        readings = ranges + self.rng.normal(0, NOISE, self.agents)
        return otac.Distance(otac.Ball(self.sensors, readings))


def track(scheme):
    """The error in metres at the end, over four runs."""
    settings = {
        "scheme": scheme,
        "protocol": "robust",
        "agents": 8,
        "iterations": 3000,
        "runs": 4,
        "step_size": {"scale": 0.3, "exponent": 0},  # a step that fell could not follow the source
        "frame.symbols_per_slot": 200,
        "channel.snr_db": 0,
    }
    result = otac.run(settings, problem=Localisation)
    return 0.5 * SIDE_M * 10 ** (result.summary["nmse_db"] / 20)


if __name__ == "__main__":
    print(f"Over the air: {track('otac'):.1f} m from the source")
    print(f"Each alone:   {track('noc'):.1f} m from the source")
