"""A Pluto's DMA buffers: samples as its converters' codes, and captures that are fresh and whole.

`sdr` is a pyadi-iio `Pluto`, and `adc` its libiio device `cf-ad9361-lpc`.
"""

import math
from typing import Any

import numpy as np

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Capture
from sdr_otac.support.arrays import Samples

_FULL_SCALE = 2048
_DAC_SHIFT = 16  # the DAC takes the top 12 of 16 bits
_STATUS_REGISTER = 0x80000088
_OVERFLOW = 4
_WORD_SAMPLES = 4  # the DMA moves whole bus words
# Dropped from the head of a capture, for what the FPGA's pipeline held before it.
_GUARD_SAMPLES = 256


def cyclic_codes(samples: Samples) -> Samples:
    """What to give `sdr.tx` so that `samples`, with full scale 1, repeat without a seam."""
    samples = np.tile(samples, _WORD_SAMPLES // math.gcd(len(samples), _WORD_SAMPLES))
    levels = np.rint(samples.view(np.float32) * _FULL_SCALE)
    codes = levels.clip(-_FULL_SCALE, _FULL_SCALE - 1) * _DAC_SHIFT
    return codes.astype(np.float32, copy=False).view(np.complex64)


def block_samples(count: int) -> int:
    """The length of the block that holds a capture of `count`."""
    return _WORD_SAMPLES * math.ceil((count + _GUARD_SAMPLES) / _WORD_SAMPLES)


def capture(sdr: Any, adc: Any, count: int) -> Capture:
    """The first block of a new buffer.

    A queue fills from the moment it is made, so any other holds old samples.
    """
    sdr.rx_buffer_size = block_samples(count)
    try:
        sdr._rx_init_channels()
        adc.reg_write(_STATUS_REGISTER, _OVERFLOW)  # the flag was up while no buffer ran
        codes = sdr.rx()
        overflowed = _lost_samples(adc)
    finally:
        sdr.rx_destroy_buffer()
    samples = (codes[_GUARD_SAMPLES : _GUARD_SAMPLES + count] / _FULL_SCALE).astype(np.complex64)
    if overflowed:
        return Capture(samples, Loss.OVERFLOW)
    return Capture(samples, Loss.SHORT if len(samples) < count else None)


def destroy(sdr: Any) -> None:
    """libiio crashes if a buffer is collected after its connection."""
    sdr.tx_destroy_buffer()
    sdr.rx_destroy_buffer()


def _lost_samples(adc: Any) -> bool:
    """Whether the DMA dropped samples while it had a block to fill, perhaps the one just read.

    The flag also rises once every block is full, as behind a slow host, and that leaves the first
    block whole. Nothing is queued again until the next read, so in that case alone the flag returns
    as soon as it is cleared.
    """
    if not adc.reg_read(_STATUS_REGISTER) & _OVERFLOW:
        return False
    adc.reg_write(_STATUS_REGISTER, _OVERFLOW)
    return not adc.reg_read(_STATUS_REGISTER) & _OVERFLOW
