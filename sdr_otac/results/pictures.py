"""What a problem gives to be drawn.

It is stored as numbers, so that a report needs none of the problem's code.
"""

from collections.abc import Iterable

import numpy as np

from sdr_otac.support.arrays import State
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice

MOST_IMAGES = 64
_NAMES = ("row_names", "column_names")


def checked_picture(picture: State | None) -> State | None:
    """A picture in one of the forms of `Problem.picture`, as arrays of floats and lists of text."""
    if picture is None:
        return None
    try:
        keys = picture.keys()  # which an array lacks
        checked = _images(picture) if "images" in keys else _field(picture)
        if checked is not None:
            return checked
    except InputError:
        raise
    except (LookupError, AttributeError, TypeError, ValueError):
        pass
    raise InputError(
        "A problem's picture must hold `coordinates` (points, 3), `true` and `learnt` (points,) "
        f"and four `labels`, or else up to {MOST_IMAGES} `images` (count, height, width) and as "
        "many `titles`."
    )


def _images(picture: State) -> State | None:
    images = np.asarray(picture["images"], float)
    titles = [str(each) for each in picture["titles"]]
    if images.ndim != 3 or images.size == 0 or not len(images) == len(titles) <= MOST_IMAGES:
        return None
    checked = {"images": images, "titles": titles}
    for key in _NAMES:
        if picture.get(key) is not None:
            checked[key] = _as_names(picture[key])
    return checked


def _as_names(names: object) -> list[str]:
    if isinstance(names, str) or not isinstance(names, Iterable):
        return [str(names)]
    return [str(name) for name in names]


def with_fitting_names(images: State) -> tuple[State, list[Notice]]:
    """A checked picture without the lists of names that do not fit it, and a warning of each.

    A picture is taken after the last round, when an error would cost the whole run.
    """
    kept = dict(images)
    notices = []
    for key, count in zip(_NAMES, images["images"].shape[1:], strict=True):
        if key in kept and len(kept[key]) != count:
            given = len(kept.pop(key))
            text = f"The picture's {key} are not shown: it needs a list of {count}, not {given}."
            notices.append(Notice(text, f"unused in the picture: {key}"))
    return kept, notices


def _field(picture: State) -> State | None:
    coordinates = np.asarray(picture["coordinates"], float)
    true = np.asarray(picture["true"], float)
    learnt = np.asarray(picture["learnt"], float)
    labels = [str(each) for each in picture["labels"]]
    points = true.size
    shapes = (coordinates.shape, true.shape, learnt.shape)
    if shapes != ((points, 3), (points,), (points,)) or len(labels) != 4:
        return None
    if not (np.isfinite(coordinates).all() and np.isfinite(true).any()):
        raise InputError(
            "A problem's picture needs finite `coordinates`, and a `true` value at one point."
        )
    return {"coordinates": coordinates, "true": true, "learnt": learnt, "labels": labels}
