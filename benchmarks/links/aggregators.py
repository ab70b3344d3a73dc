"""The aggregators against the MSE that an independent NumPy simulation gave for each method.

Values are independent and uniform in [-1, 1], links are equal and Rayleigh, CSI is exact, and power
is limited at its peak. It prints ours less the reference, in dB. The reference is good to 0.5 dB.
"""

import argparse
from collections import defaultdict

import numpy as np

from sdr_otac.experiments.comparing.trials import Trials, measure
from sdr_otac.method.aggregation.single import ChosenAggregator
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.schemes.aggregators.digital import Digital
from sdr_otac.schemes.aggregators.goldenbaum import Goldenbaum
from sdr_otac.schemes.aggregators.inversion import Inversion
from sdr_otac.schemes.aggregators.optimal import Optimal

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
    choice = ChosenAggregator(kind, kind.Settings(), column)
    found = measure(choice, channel, trials)
    return 10 * np.log10(found.mse), 4.34 * found.standard_error / found.mse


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
