"""The layout of rounds of any length, without any air."""

import numpy as np
import pytest

from benchmarks.links.long_vectors import check_layout
from sdr_otac.waveforms.burst import plan_burst
from sdr_otac.waveforms.layout import TAGS, Layout, parts_needed
from sdr_otac.waveforms.settings import BurstSettings, TonesSettings
from sdr_otac.waveforms.tone_grid import plan_tones
from tests.waveforms.signals import KINDS, waveform

both = pytest.mark.parametrize("name", KINDS)


@both
def test_the_invariants_hold_at_every_short_length_and_at_long_ones(name):
    """`benchmarks/links/long_vectors.py --layouts` checks every length."""
    for slots in [
        *range(1, 600),
        *np.random.default_rng(0).integers(600, 20_000, 10).tolist(),
        200_002,
    ]:
        check_layout(name, slots, every_cell=True)


def test_the_sizes_at_which_the_layout_changes_are_the_documented_ones():
    tones = [plan_tones(TonesSettings(), slots) for slots in (19, 20, 74, 75, 1302)]
    assert [(grid.tones, layout.parts) for grid, layout in tones] == [
        (12, 1),
        (4, 1),
        (4, 1),
        (4, 2),
        (4, 19),
    ]
    bursts = [plan_burst(BurstSettings(), slots) for slots in (115, 116, 254, 255, 1302)]
    assert [(symbols, layout.parts) for symbols, layout in bursts] == [
        (32, 1),
        (31, 1),
        (8, 1),
        (27, 2),
        (11, 6),
    ]
    assert plan_tones(TonesSettings(shrink_cells=False), 1302).grid.tones == 12
    assert plan_burst(BurstSettings(shrink_cells=False), 1302)[0] == 32


def test_no_fewer_parts_would_do():
    for columns in (1, 2, 5, 9, 16):
        for slots in range(1, 200):
            fitting = (
                parts for parts in range(1, slots + 1) if Layout(slots, parts).columns <= columns
            )
            assert parts_needed(slots, columns) == next(fitting, None)


@pytest.mark.parametrize("parts", [1, 2, 19, 64, 255, 256, 3031])
def test_a_tag_tells_the_round_and_no_frame_nearby_shares_it(parts):
    layout = Layout(10 * parts, parts)
    frames = [divmod(number, parts) for number in range(3 * parts + 700)]
    tags = [layout.tag(*frame) for frame in frames]
    assert all(
        layout.round_of(tag, part % TAGS) == index % TAGS
        for tag, (index, part) in zip(tags, frames, strict=True)
    )
    assert all(len(set(tags[first:][:160])) == 160 for first in range(len(tags) - 160))


@both
def test_a_slot_visits_every_column_and_every_frame_about_equally_often(name):
    layout = waveform(name, 1302).layout
    places = np.array(
        [
            layout.in_slot_order(np.arange(layout.parts * layout.width), tag)[7]
            for tag in range(TAGS)
        ]
    )
    for visits in (np.bincount(places % layout.width), np.bincount(places // layout.width)):
        assert visits.min() >= 0.6 * visits.mean()
        assert visits.max() <= visits.mean() + max(1, 0.4 * visits.mean())
    assert len(set(places // layout.width)) == layout.parts
