"""The GNU Radio blocks, as flowgraphs import them. `docs/gnuradio.md` describes them."""

from sdr_otac.grc.blocks.agent import Agent
from sdr_otac.grc.blocks.burst_sink import BurstSink
from sdr_otac.grc.blocks.channel import Channel
from sdr_otac.grc.blocks.decoder import Decoder
from sdr_otac.grc.blocks.displays import Printer, Trace
from sdr_otac.grc.blocks.encoder import Encoder
from sdr_otac.grc.blocks.hardware import PlutoGuard, prepared_radio, soapy_driver
from sdr_otac.grc.blocks.link import Link
from sdr_otac.grc.blocks.node import NodeBlock, NodeRadio, NodeSink, NodeSource
from sdr_otac.grc.blocks.recording_source import RecordingSource
from sdr_otac.grc.blocks.synchroniser import Synchroniser
from sdr_otac.grc.blocks.usrp import UsrpGuard, soapy_source, uhd_address

__all__ = [
    "Agent",
    "BurstSink",
    "Channel",
    "Decoder",
    "Encoder",
    "Link",
    "NodeBlock",
    "NodeRadio",
    "NodeSink",
    "NodeSource",
    "PlutoGuard",
    "Printer",
    "RecordingSource",
    "Synchroniser",
    "Trace",
    "UsrpGuard",
    "prepared_radio",
    "soapy_driver",
    "soapy_source",
    "uhd_address",
]
