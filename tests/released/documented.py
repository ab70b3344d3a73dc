"""The dotted names and members that the manual of release 0.1.0 gives, beyond those of `sdr_otac` itself.

`python documented.py > documented.json`, with that release, gave the arguments that they must still take.
"""

import inspect
import json
from dataclasses import fields, is_dataclass
from pkgutil import resolve_name

MEMBERS = {
    "sdr_otac:Problem": "value_range cost constraint perturbation positions initial_states truth nmse",
    "sdr_otac:Medium": "exchange assumed_channel",
    "sdr_otac:Frame": "round_index senders listeners powers symbols_per_slot",
    "sdr_otac:Heard": "energies lost",
    "sdr_otac:Result": "summary settings rounds metrics states field folder",
    "sdr_otac:Streams": "generator",
    "sdr_otac:Loss": "CLIPPED OVERFLOW SHORT LATE STALE NO_FRAME INTERFERENCE NO_SYNC OFFLINE",
    "sdr_otac.radios.spec:RadioSpec": "name driver address max_tx_gain_db tx_gain_db rx_gain_db receive_only options",
    "sdr_otac.radios.spec:Site": "frequency_hz rate_hz radios sync streams resources",
    "sdr_otac.radios.base:Radio": "open close capabilities tuning _apply_gains set_carrier_trim capture silence "
    "start_cyclic now send_at finish_send arm_capture finish_capture share_time",
    "sdr_otac.radios.base:Capabilities": "",
    "sdr_otac.radios.base:Tuning": "",
    "sdr_otac.radios.base:Capture": "samples fault",
    "sdr_otac.bench.opening:open_radios": "",
    "sdr_otac.waveforms.choice:make_waveform": "",
    "sdr_otac.waveforms.search:FrameSearch": "push flush",
    "sdr_otac.waveforms.search:Found": "start tag energies repeat",
    "sdr_otac.waveforms.settings:TonesSettings": "fft_size occupancy tones_per_cell guard_bins backoff_db excise",
    "sdr_otac.waveforms.settings:BurstSettings": "symbols_per_cell cells_per_slot guard_symbols roll_off lead_s",
    "calibration:calibrate_bench": "",
    "sim_backend.emulators:Emulator": "transmitter radiating receiver unplug plug stall resume inject set_cables "
    "advance",
} | {
    f"sdr_otac.grc.blocks:{name}": ""
    for name in (
        *("Link", "Encoder", "Channel", "Synchroniser", "Decoder", "Agent", "BurstSink", "prepared_radio"),
        *("PlutoGuard", "RecordingSource", "Trace", "Printer"),
    )
}


def arguments(thing):
    """Each one's name, whether it may be given by position, and whether it must be given."""
    if not callable(thing) or hasattr(thing, "model_fields") or hasattr(thing, "__members__"):
        return []
    return [
        [each.name, each.kind <= each.POSITIONAL_OR_KEYWORD, each.default is each.empty and "VAR" not in each.kind.name]
        for each in inspect.signature(thing).parameters.values()
    ]


def interface():
    found = {}
    for name, members in MEMBERS.items():
        thing = resolve_name(name)
        found[name] = arguments(thing)
        declared = [each.name for each in fields(thing)] if is_dataclass(thing) else getattr(thing, "model_fields", ())
        for member in members.split():
            found[f"{name}.{member}"] = [] if member in declared else arguments(getattr(thing, member))
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f'"{name}": {json.dumps(each)}' for name, each in interface().items()) + "\n}")
