"""The aggregators against the MSE that an independent NumPy simulation gave for each method.

Values are independent and uniform in [-1, 1], links are equal and Rayleigh, CSI is exact, and power
is limited at its peak. It prints ours less the reference, in dB. The reference is good to 0.5 dB.
"""

import argparse
from collections import defaultdict

import numpy as np

from sdr_otac import Streams
from sdr_otac.experiments.comparing.trials import Trials, measure
from sdr_otac.method.aggregation.link import AirLink
from sdr_otac.method.aggregation.single import ChosenAggregator, SingleMean
from sdr_otac.method.loop.meter import Meter
from sdr_otac.method.loop.tally import Tally
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.repeats import Parties
from sdr_otac.schemes.aggregators.digital import Digital
from sdr_otac.schemes.aggregators.goldenbaum import Goldenbaum
from sdr_otac.schemes.aggregators.inversion import Inversion
from sdr_otac.schemes.aggregators.optimal import Optimal
from sim_backend.wmac.medium import Wmac

#: By column of the tables: the aggregator, and the phase error in degrees.
COLUMNS = {
    "a": (Inversion, 0),
    "b": (Optimal, 0),
    "b10": (Optimal, 10),
    "b30": (Optimal, 30),
    "bU": (Optimal, 360),
    "c": (Goldenbaum, 0),
    "tdma": (Digital, 0),
}
#: By senders and SNR, the reference's MSE for `unit_power_mse_db`.
UNIT_POWER_DB = {
    (senders, snr_db): mse
    for senders, row in {
        4: (-10.6, -15.5, -21.5),
        20: (-20.7, -25.7, -31.1),
        100: (-31.0, -36.0, -41.2),
    }.items()
    for snr_db, mse in zip((0, 10, 20), row, strict=True)
}


def read_tables(path):
    """(title, uses a value, coherence_rounds, rows) for each Markdown table of a mean's MSE."""
    tables = []
    title = ""
    names = []
    for line in path.read().splitlines():
        cells = [cell.strip() for cell in line.strip("|").split("|")]
        if line.startswith("#"):
            title = line.lstrip("# ")
            names = []
        elif cells[:2] == ["K", "SNR"]:
            names = cells
            uses = 1 if title.startswith("One use") else 100
            tables.append((title, uses, int("fast fading" not in title), []))
        elif names and len(cells) == len(names) and not cells[0].startswith("--"):
            tables[-1][-1].append(dict(zip(names, map(float, cells), strict=True)))
    return tables


def mse_db(column, snr_db, coherence_rounds, trials):
    """Ours for a cell, and its standard error, both in dB."""
    kind, phase_error_deg = COLUMNS[column]
    channel = ChannelSettings(
        snr_db=snr_db,
        coherence_rounds=coherence_rounds,
        # A fade for each value makes a trial count for more. A digital code would span them.
        coherence_slots=int(coherence_rounds > 0 and kind is not Digital),
        phase_error_deg=phase_error_deg,
    )
    # The reference designs for each fade alone. The default is better where there are several.
    keys = {"design": "each-fade"} if kind is Optimal else {}
    choice = ChosenAggregator(kind, kind.Settings(**keys), column)
    found = measure(choice, channel, trials)
    return 10 * np.log10(found.mse), 4.34 * found.standard_error / found.mse


def unit_power_mse_db(senders, snr_db, means, seed=0):
    """`optimal` on complex values of power 1, with one use each: values ±1, two in a symbol."""
    channel = ChannelSettings(snr_db=snr_db, coherence_slots=1)
    agents = senders + 1
    meter = Meter(Wmac(channel, agents, Streams(seed)), Tally(), agents, 0)
    parties = Parties(list(range(senders)), senders, list(map(str, range(agents))))
    link = AirLink(meter, parties, channel, Streams(seed))
    single = SingleMean(ChosenAggregator(Optimal, Optimal.Settings(), "b"), link, 2000, 1000)
    generator = np.random.default_rng(seed)
    errors = []
    for index in range(means):
        values = generator.choice([-1.0, 1.0], (senders, 2000))
        errors.append(single.mean(values, index, None) - values.mean(axis=0))
    return 10 * np.log10(np.mean(np.square(errors)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tables",
        type=argparse.FileType(encoding="utf-8"),
        help="a Markdown file with the columns K, SNR and " + ", ".join(COLUMNS),
    )
    parser.add_argument("--columns", nargs="+", default=list(COLUMNS), choices=list(COLUMNS))
    parser.add_argument("--effort", type=float, default=1, help="multiplies the trials")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    differences = defaultdict(list)
    for (senders, snr_db), reference_db in UNIT_POWER_DB.items():
        ours = unit_power_mse_db(senders, snr_db, round(40 * options.effort), options.seed)
        differences["b, power 1"].append(ours - reference_db)
    for title, uses, coherence_rounds, rows in read_tables(options.tables):
        print(f"{title}\n    K  SNR" + "".join(f"{name:>13}" for name in options.columns))
        for row in rows:
            senders = int(row["K"])
            # Few senders need many fades, whose deep ones set the error, and many phase errors.
            dimension = max(1024 // senders, 16) if coherence_rounds else 16
            means = round(options.effort * (100 if senders < 1000 else 30))
            if senders < 100:
                means *= 4
            line = f"{senders:5}{row['SNR']:5.0f}"
            for name in options.columns:
                if row[name] < -100:  # which is under the rounding of the values
                    line += f"{'':13}"
                    continue
                trials = Trials(means, senders, dimension, uses, options.seed)
                if name == "tdma" and coherence_rounds:
                    trials = trials._replace(means=20 * means, dimension=16)
                ours, error = mse_db(name, row["SNR"], coherence_rounds, trials)
                differences[name].append(ours - row[name])
                line += f"{ours - row[name]:+8.2f}±{error:.2f}"
            print(line, flush=True)
    for name, found in differences.items():
        within = np.count_nonzero(np.abs(found) <= 0.5)
        print(
            f"{name}: {within} of {len(found)} within 0.5 dB; from {min(found):+.2f} to "
            f"{max(found):+.2f}"
        )


if __name__ == "__main__":
    main()
