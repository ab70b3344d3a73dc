"""Softmax regression: labelled rows, the gradient of their cross-entropy, and the accuracy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdr_otac.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Examples:
    """(rows, columns) `values`, and (rows,) `classes`: the index of each row's class."""

    values: Floats
    classes: Ints

    def __len__(self) -> int:
        return len(self.classes)

    def __getitem__(self, rows: Any) -> "Examples":
        return Examples(self.values[rows], self.classes[rows])

    @staticmethod
    def joined(parts: list["Examples"]) -> "Examples":
        return Examples(
            np.vstack([each.values for each in parts]),
            np.concatenate([each.classes for each in parts]),
        )


def cross_entropy_gradient(weights: Floats, rows: Examples) -> Floats:
    """(classes, columns) the mean of (softmax(Wx) − e_y)·xᵀ over the rows, in their precision.

    >>> rows = Examples(values=np.array([[3.0]]), classes=np.array([0]))
    >>> cross_entropy_gradient(np.zeros((2, 1)), rows).tolist()
    [[-1.5], [1.5]]
    """
    scores = weights.astype(rows.values.dtype) @ rows.values.T
    # Smaller odds are subnormal, and slow.
    odds = np.exp(np.maximum(scores - scores.max(axis=0), -40))
    errors = odds / odds.sum(axis=0)
    errors[rows.classes, np.arange(len(rows))] -= 1
    return errors @ rows.values / len(rows)


def accuracy(weights: Floats, rows: Examples) -> float:
    """The share of the rows whose class has the highest score Wx.

    Of equal scores the first counts.
    """
    scores = rows.values @ weights.T.astype(rows.values.dtype)
    return float(np.mean(scores.argmax(axis=1) == rows.classes))
