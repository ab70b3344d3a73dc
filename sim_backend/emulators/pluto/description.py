"""The XML that tells libiio of a Pluto's devices, channels and attributes."""

from xml.etree.ElementTree import Element, SubElement, tostring

from sim_backend.emulators.pluto import transceiver
from sim_backend.emulators.pluto.attributes import ADC, DAC, DEVICES, PHY, Attribute, table
from sim_backend.emulators.pluto.device import Pluto

_CHANNEL_NAMES = {
    (PHY, "altvoltage0"): "RX_LO",
    (PHY, "altvoltage1"): "TX_LO",
    **{
        (DAC, f"altvoltage{k}"): name
        for k, name in enumerate(("TX1_I_F1", "TX1_I_F2", "TX1_Q_F1", "TX1_Q_F2"))
    },
}
_FORMATS = {DAC: "le:S16/16>>0", ADC: "le:S12/16>>0"}
#: What each element of the XML holds, and its attributes.
_GRAMMAR = {
    "context": (
        "(context-attribute|device)*",
        "name version-major version-minor version-git description",
    ),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel|attribute|debug-attribute|buffer-attribute)*", "id name"),
    "channel": ("(scan-element|attribute)*", "id name type"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name filename"),
    "debug-attribute": ("EMPTY", "name"),
    "buffer-attribute": ("EMPTY", "name"),
}


def context_xml(pluto: Pluto) -> bytes:
    """The answer to PRINT. libiio validates it, and complains without a DTD."""
    version = {"version-major": "0", "version-minor": "24", "version-git": "v0.24"}
    root = Element("context", version, name="network", description="An emulated ADALM-Pluto")
    facts = {
        "hw_model": "Analog Devices PlutoSDR Rev.C (Z7010-AD9363A), emulated",
        "hw_serial": pluto.name,
        "fw_version": "v0.37",
        "ad9361-phy,model": "ad9363a",
        "ad9361-phy,xo_correction": str(transceiver.CRYSTAL_HZ),
    }
    for name, value in facts.items():
        SubElement(root, "context-attribute", name=name, value=value)
    devices = {key: SubElement(root, "device", id=key, name=name) for key, name in DEVICES.items()}
    for (device, *rest), attributes in table(pluto.options.transmitters).items():
        if len(rest) == 2:
            _add_channel(devices[device], device, rest[0].lower(), rest[1], attributes)
        else:
            for name in attributes:
                SubElement(devices[device], "-".join([*rest, "attribute"]).lower(), name=name)
    rules = "".join(
        f"<!ELEMENT {tag} {content}><!ATTLIST {tag} "
        f"{' '.join(f'{key} CDATA #IMPLIED' for key in keys.split())}>"
        for tag, (content, keys) in _GRAMMAR.items()
    )
    head = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{rules}]>'
    return (head + tostring(root, "unicode")).encode()


def _add_channel(
    parent: Element, device: str, direction: str, key: str, attributes: dict[str, Attribute]
) -> None:
    channel = SubElement(parent, "channel", id=key, type=direction)
    if label := _CHANNEL_NAMES.get((device, key)):
        channel.set("name", label)
    if device in _FORMATS and key.startswith("voltage"):
        SubElement(channel, "scan-element", index=key[-1], format=_FORMATS[device])
    for name, attribute in attributes.items():
        parts = (
            direction.removesuffix("put"),
            *((key.rstrip("0123"),) if attribute.shared else (key, label)),
            name,
        )
        SubElement(channel, "attribute", name=name, filename="_".join(filter(None, parts)))
