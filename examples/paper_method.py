"""The paper's method in five steps. Copy this file, change a step, and run it from its folder:

    sdr-otac run solve --set scheme=paper_method.py:PaperMethod

As it stands, it gives the numbers of the built-in scheme `otac` with protocol = "paper".
"""

import numpy as np

import sdr_otac as otac


class PaperMethod(otac.Scheme):
    """Each agent holds a state h of M values in [lo, hi]. Arrays have a row for each agent."""

    def start(self):
        self.slots = self.dimension + 1  # one for each value, and a reference slot

    def local_step(self, states, now):
        """1. Step on one's own cost Θ (APSM): λ = T(h − μ·Θ(h)/‖Θ′(h)‖²·Θ′(h) + ζz)."""
        return super().local_step(states, now)

    def roles(self, now):
        """2. Toss a coin to send or to listen. A sender keeps h = λ."""
        return super().roles(now)

    def send(self, states, now):
        """3. Put each value into the power of a slot. The medium gives it random phases."""
        low, high = self.value_range
        data = (states - low) / (high - low)
        reference = np.ones((len(states), 1))
        return np.hstack([data, reference])

    def receive(self, states, energies, now):
        low, high = self.value_range
        channel = self.assumed_channel()

        # 4. Listen. A slot's mean energy is Σν·power + noise, where ν is a link's unknown gain.
        signal = energies - channel.noise_power[now.listeners, None]
        weight = signal[:, -1:]  # v′, which estimates Σν
        weighted_sum = (high - low) * signal[:, :-1] + low * weight  # v, which estimates Σνλ

        # 5. Mix: h = λ + βγ·(v − v′λ), where 1/γ is the most that any agent hears.
        step = now.step_size / channel.gain_sum
        return states + step * (weighted_sum - weight * states)


if __name__ == "__main__":
    for scheme in (f"{__file__}:PaperMethod", "otac"):
        summary = otac.run("solve", overrides={"scheme": scheme}).summary
        print(f"{summary['scheme']}: {summary['nmse_db']:.3f} dB")
