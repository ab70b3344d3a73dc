"""The dotted names and members that the releases' manuals give. Add to them, and remove none.

`python documented.py` prints the arguments that each takes today. What it printed for release 0.1.0
is `documented.json`, and later releases have that file in their own folders.
"""

import inspect
import json
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory

import sdr_otac as otac
from sdr_otac.grc import blocks
from sim_backend.emulators import Emulator

MEMBERS = {
    "sdr_otac:Problem": "value_range cost constraint perturbation positions initial_states truth "
    "nmse dimension metrics picture warnings read_data footprint computes_own_rows data own "
    "Settings DataSettings settings table defaults",
    "sdr_otac:Scheme": "start local_step roles send receive finish metrics constrain exchange "
    "assumed_channel uses_stored_floor state restore central Settings table defaults",
    "sdr_otac:Round": "index step_size learning_rate gradient senders listeners",
    "sdr_otac:Medium": "exchange assumed_channel",
    "sdr_otac:AssumedChannel": "noise_power",
    "sdr_otac:Frame": "round_index senders listeners powers symbols_per_slot",
    "sdr_otac:Heard": "energies lost",
    "sdr_otac:Result": "summary settings rounds metrics states field folder images",
    "sdr_otac:OpenAir": "compute exchange",
    "sdr_otac:Computation": "estimate truth mse standard_error scatter interval weights warnings "
    "summary figure save",
    "sdr_otac:Streams": "generator",
    "sdr_otac:Loss": "CLIPPED OVERFLOW SHORT LATE STALE NO_FRAME INTERFERENCE NO_SYNC OFFLINE",
    "sdr_otac.radios.spec:RadioSpec": "name driver address max_tx_gain_db tx_gain_db rx_gain_db "
    "receive_only options host",
    "sdr_otac.radios.spec:Site": "frequency_hz rate_hz radios sync streams resources",
    "sdr_otac.radios.base:Radio": "open close capabilities tuning _apply_gains set_carrier_trim "
    "capture silence start_cyclic now send_at finish_send arm_capture finish_capture share_time "
    "mute",
    "sdr_otac.radios.base:Capabilities": "",
    "sdr_otac.radios.base:Tuning": "",
    "sdr_otac.radios.base:Capture": "samples fault",
    "sdr_otac.bench.opening:open_radios": "",
    "sdr_otac.waveforms.base:Waveform": "cyclic Settings frame_samples capture_samples noise_gain "
    "margin_samples modulate demodulate candidates find_carrier max_shift cell_weights encode "
    "decode",
    "sdr_otac.waveforms.base:Measured": "",
    "sdr_otac.waveforms.base:random_phases": "",
    "sdr_otac.waveforms.layout:Layout": "columns",
    "sdr_otac.waveforms.layout:parts_needed": "",
    "sdr_otac.waveforms.marker:Marker": "powers read",
    "sdr_otac.waveforms.choice:make_waveform": "",
    "sdr_otac.waveforms.search:FrameSearch": "push flush",
    "sdr_otac.waveforms.search:Found": "start tag energies repeat",
    "sdr_otac.waveforms.settings:WaveformSettings": "backoff_db false_alarm",
    "sdr_otac.waveforms.settings:TimedSettings": "margin_samples lead_s beacon_interval_s",
    "sdr_otac.waveforms.settings:TonesSettings": "fft_size occupancy tones_per_cell guard_bins "
    "backoff_db excise cells_per_slot shrink_cells frame_version track_carrier pull_in_bins",
    "sdr_otac.waveforms.settings:BurstSettings": "symbols_per_cell cells_per_slot guard_symbols "
    "roll_off lead_s excise shrink_cells frame_version",
    "calibration:calibrate_bench": "",
    "sim_backend.emulators:Emulator": "transmitter radiating receiver unplug plug stall resume "
    "inject set_cables advance addresses radiated delays warnings",
}
GRC_BLOCKS = (
    "Link Encoder Channel Synchroniser Decoder Agent BurstSink prepared_radio PlutoGuard UsrpGuard "
    "RecordingSource Trace Printer NodeBlock NodeRadio NodeSource NodeSink soapy_source"
)
#: Members that only an object has, or whose class the manual does not name. See `objects`.
ATTRIBUTES = {
    "a scheme": "agents dimension value_range streams experiment own slots settings",
    "a field": "coordinates values labels description",
    "an emulator": "bench environment",
    "a transmitter": "silent source gain_db highest_gain_db is_open",
    "a receiver": "agc gain_db is_open",
    "a block": "error",
}


def arguments(thing):
    """Each one's name, whether it may be given by position, and whether it must be given."""
    if not callable(thing) or hasattr(thing, "model_fields") or hasattr(thing, "__members__"):
        return []
    found = []
    for each in inspect.signature(thing).parameters.values():
        by_position = each.kind <= each.POSITIONAL_OR_KEYWORD
        needed = each.default is each.empty and "VAR" not in each.kind.name
        found.append([each.name, by_position, needed])
    return found


def is_declared(kind, member):
    """Whether the class gives the member a type but no method, as it does a dataclass's field."""
    return any(member in inspect.get_annotations(base) for base in kind.__mro__)


class Probe(otac.Scheme):
    """A scheme that does nothing, and that can be looked at after its run."""

    latest = None

    def start(self):
        Probe.latest = self

    def exchange(self, states, now):
        pass


def objects():
    """An object for each key of `ATTRIBUTES`."""
    found = {}
    otac.run("solve", overrides={"scheme": f"{__name__}:Probe", "iterations": 1})
    found["a scheme"] = Probe.latest
    with TemporaryDirectory() as folder:
        path = Path(folder, "field.csv")
        rows = [f"{point % 4},{point // 4},{point}.5" for point in range(16)]
        path.write_text("\n".join(["x,y,value", *rows]))
        found["a field"] = otac.load_field(path)
    with Emulator("pluto-emulated") as emulator:
        found["an emulator"] = emulator
        found["a transmitter"] = emulator.transmitter("pluto0")
        found["a receiver"] = emulator.receiver("pluto0")
    found["a block"] = blocks.Decoder(blocks.Link("average", "burst", dimension=2))
    return found


def interface():
    found = {}
    for name, members in MEMBERS.items():
        thing = resolve_name(name)
        found[name] = arguments(thing)
        for member in members.split():
            if is_declared(thing, member):
                found[f"{name}.{member}"] = []
            else:
                found[f"{name}.{member}"] = arguments(getattr(thing, member))
    for block in GRC_BLOCKS.split():
        name = f"sdr_otac.grc.blocks:{block}"
        found[name] = arguments(resolve_name(name))
    for name, thing in objects().items():
        for member in ATTRIBUTES[name].split():
            found[f"{name}: {member}"] = arguments(getattr(thing, member))
    return found


if __name__ == "__main__":
    lines = [f'"{name}": {json.dumps(each)}' for name, each in interface().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
