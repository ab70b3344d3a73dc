"""What a problem gives to be drawn.

It is stored as numbers, so that a report needs none of the problem's code.
"""

import numpy as np

from sdr_otac.support.arrays import State
from sdr_otac.support.errors import InputError

MOST_IMAGES = 64


def checked_picture(picture: State | None) -> State | None:
    """A picture in one of the forms of `Problem.picture`, as arrays of floats and lists of text."""
    if picture is None:
        return None
    try:
        if "images" in picture.keys():  # noqa: SIM118 (an array has none)
            images = np.asarray(picture["images"], float)
            titles = [str(each) for each in picture["titles"]]
            if images.ndim == 3 and images.size and len(images) == len(titles) <= MOST_IMAGES:
                return {"images": images, "titles": titles, **_names(picture, images.shape[1:])}
        else:
            places, true, learnt = (
                np.asarray(picture[key], float) for key in ("coordinates", "true", "learnt")
            )
            labels = [str(each) for each in picture["labels"]]
            if (
                places.shape == (true.size, 3)
                and true.shape == learnt.shape == (true.size,)
                and len(labels) == 4
            ):
                if not (np.isfinite(places).all() and np.isfinite(true).any()):
                    raise InputError(
                        "A problem's picture needs finite `coordinates`, and a `true` value at "
                        "one point."
                    )
                return {"coordinates": places, "true": true, "learnt": learnt, "labels": labels}
    except InputError:
        raise
    except (LookupError, AttributeError, TypeError, ValueError):
        pass
    raise InputError(
        "A problem's picture must hold `coordinates` (points, 3), `true` and `learnt` (points,) "
        f"and four `labels`, or else up to {MOST_IMAGES} `images` (count, height, width) and as "
        "many `titles`."
    )


def _names(picture: State, shape: tuple[int, ...]) -> State:
    """The picture's lists of `row_names` and `column_names`, where they have a name for each."""
    return {
        key: [str(name) for name in picture[key]]
        for key, count in zip(("row_names", "column_names"), shape, strict=True)
        if isinstance(picture.get(key), list) and len(picture[key]) == count
    }
