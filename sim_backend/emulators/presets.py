"""The emulated benches, such as `pluto-emulated`: `sim-impaired`, with other radios."""

from typing import Any

from sim_backend.air.presets import sim_impaired

#: The ceilings are the nominal gains, so that calibration cannot buy a better SNR than the `[air]`
#: table states.
NOMINAL_TX_GAIN_DB = {"pluto": -10.0, "usrp": 70.0, "uhd": 70.0}


def pluto_emulated() -> dict[str, Any]:
    """Five emulated Plutos."""
    return _bench("pluto")


def usrp_emulated() -> dict[str, Any]:
    """Five emulated USRPs."""
    return _bench("usrp")


def uhd_emulated() -> dict[str, Any]:
    """Five emulated USRPs, worked through the real UHD."""
    return _bench("uhd")


def mixed_emulated() -> dict[str, Any]:
    """Three emulated Plutos and two emulated USRPs."""
    return _bench("pluto", "usrp")


def _bench(*makes: str) -> dict[str, Any]:
    bench = sim_impaired()
    for k, radio in enumerate(bench["radios"]):
        make = makes[k % len(makes)]
        radio.update(
            name=f"{make}{k}", driver=f"emulated-{make}", max_tx_gain_db=NOMINAL_TX_GAIN_DB[make]
        )
    return bench
