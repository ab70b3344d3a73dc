"""A user's examples, in any of their forms, as a source of minibatches."""

from typing import Any

import numpy as np
import torch
from torch.utils.data import Dataset, IterableDataset, Subset, TensorDataset, default_collate

from sdr_otac.support.arrays import Ints
from sdr_otac.support.errors import InputError

_SAMPLED_ROWS = 100


class Batches:
    """Takes rows of (inputs, targets), or of a `Dataset` of such pairs.

    Args:
        what: What messages call the examples.
        precision: That of the module, which floating-point numbers are given.
    """

    def __init__(self, examples: Any, what: str, precision: Any) -> None:
        self._what = what
        self._precision = torch.empty(0, dtype=precision).numpy().dtype
        #: The rows of `_source` that are the examples, if not all.
        self._rows: Ints | None = None
        if type(examples) is Subset:
            self._rows = np.asarray(examples.indices, np.int64)
            examples = examples.dataset
        if type(examples) is TensorDataset:  # which is far slower row by row
            examples = examples.tensors

        self._source: Any = examples
        if isinstance(examples, Dataset) and not isinstance(examples, IterableDataset):
            count = len(examples)
        else:
            self._source = self._as_pair(examples)
            count = len(self._source[0])
        self._count = count if self._rows is None else len(self._rows)
        if not self._count:
            raise InputError(f"{what} has no examples.")

    def __len__(self) -> int:
        return self._count

    def sample(self) -> list[Any]:
        """Arrays that tell these examples from others. A `Dataset` may draw, so it gives none."""
        if not isinstance(self._source, tuple):
            return [len(self)]
        rows = np.arange(0, len(self), len(self) // _SAMPLED_ROWS + 1)
        return [len(self), *(each.numpy() for each in self.take(rows))]

    def take(self, rows: Ints) -> tuple[Any, Any]:
        """The inputs and the targets of these rows, as new tensors."""
        if self._rows is not None:
            rows = self._rows[rows]
        if isinstance(self._source, tuple):
            inputs, targets = (each.take(rows, axis=0) for each in self._source)
        else:
            items = [self._source[row] for row in rows.tolist()]
            inputs, targets = self._as_pair(default_collate(items))
        if inputs.dtype.kind == "f":
            inputs = inputs.astype(self._precision, copy=False)
        targets = targets.astype(self._precision if targets.dtype.kind == "f" else np.int64)
        return torch.from_numpy(inputs), torch.from_numpy(targets)

    def _as_pair(self, examples: Any) -> tuple[Any, Any]:
        form = "(inputs, targets) as tensors or arrays of real numbers, or a Dataset of such pairs"
        if not (isinstance(examples, tuple | list) and len(examples) == 2):
            raise InputError(f"{self._what} must be {form}, not a {type(examples).__name__}.")
        try:
            inputs, targets = map(_as_array, examples)
            lengths = (len(inputs), len(targets))
        except (TypeError, ValueError):
            raise InputError(f"{self._what} must be {form}.") from None
        if lengths[0] != lengths[1]:
            raise InputError(f"{self._what} has {lengths[0]:,} inputs and {lengths[1]:,} targets.")
        return inputs, targets


def _as_array(values: Any) -> Any:
    """The numbers of a tensor or an array, in memory that is shared if it can be."""
    array = np.asarray(values.detach() if isinstance(values, torch.Tensor) else values, order="C")
    if array.dtype.kind not in "biuf":
        raise TypeError(array.dtype)
    return array.astype(array.dtype.newbyteorder("="), copy=False)
