"""Stacks of small ReLU networks, run in compiled code and stored as safetensors.

BLAS picks its order of summation by the size of the batch, so a torch network gives a row
different bits in different batches. Here every row is summed in the same order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Ints, Singles
from closecall.envs.jit.intrinsics import copy, trailing_zeros
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.simd import put, take, where
from closecall.envs.jit.threads import parallel_for
from closecall.envs.tensor_files import pack, unpack

FORMAT_VERSION = 1
WEIGHTS = Path(__file__).parents[1] / "weights"
_GRAIN = 64  # rows
ROWS = 16  # that go through a layer together, while its weights are in the cache
LANES, TWICE, WIDE = 16, 32, 64  # outputs that are summed at once

_Layer = tuple[Singles, int, int, float]  # its table, inputs, stride between rows, and least output


@dataclass(frozen=True, eq=False)
class Networks:
    """Networks of one shape, with ReLU between the layers.

    Attributes:
        weights: For each layer, (networks, inputs, outputs).
        biases: For each layer, (networks, outputs).
        card: Plain data on where they came from: command, seed and measured scores.
    """

    weights: tuple[Singles, ...]
    biases: tuple[Singles, ...]
    card: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.weights or any(w.ndim != 3 for w in self.weights) or not len(self):
            raise InputError("networks need layers of shape (networks, inputs, outputs)")
        shapes = [((len(self), n, m), (len(self), m)) for n, m in pairwise(self.sizes.tolist())]
        if [(w.shape, b.shape) for w, b in zip(self.weights, self.biases, strict=False)] != shapes:
            raise InputError("the networks' layers do not fit together")
        if not np.isfinite(self.packed).all():
            raise InputError("the networks' weights are not all finite")

    def __len__(self) -> int:
        return len(self.weights[0])

    @cached_property
    def sizes(self) -> Ints:
        """The width of the input and of each layer."""
        return np.array([self.weights[0].shape[1], *(w.shape[2] for w in self.weights)])

    @cached_property
    def packed(self) -> Singles:
        """A row a network, for `forward`: each layer's biases and weights, padded to `LANES`."""
        layers = []
        for weight, bias in zip(self.weights, self.biases, strict=True):
            table = np.concatenate([bias[:, None], weight], axis=1)
            table = np.pad(table, ((0, 0), (0, 0), (0, -bias.shape[1] % LANES)))
            layers.append(table.reshape(len(self), -1))
        whole = np.concatenate(layers, axis=1)
        packed = np.asarray(aligned(whole.size)).reshape(whole.shape)
        packed[:] = whole
        return packed

    def __call__(self, inputs: Singles, which: Ints) -> Singles:
        """Return the output of network `which[i]` on row i. Surplus input columns are ignored."""
        if inputs.shape[1] < self.sizes[0] or len(inputs) != len(which):
            raise InputError(
                f"the networks need inputs of shape ({len(which)}, {self.sizes[0]}), "
                f"got {inputs.shape}"
            )
        inputs = np.ascontiguousarray(inputs, np.float32)
        out = np.empty((len(inputs), self.sizes[-1]), np.float32)
        if len(out) < 8 * _GRAIN:
            _forward_few(self.packed, self.sizes, inputs, which, out)
        else:
            rows = inputs, which, _by_network(which, len(self.packed)), out
            parallel_for(_forward_rows, len(out), _GRAIN, self.packed, self.sizes, *rows)
        return out

    def check_shape(self, user: str, count: int, inputs: int, outputs: int) -> None:
        """Refuse networks that were trained for something else."""
        if (found := (len(self), *self.sizes[[0, -1]].tolist())) != (count, inputs, outputs):
            raise InputError(
                f"{user} needs (networks, inputs, outputs) {(count, inputs, outputs)}, got {found}"
            )

    def take(self, which: Ints | list[int]) -> Self:
        """Return some of the networks, with no card."""
        return type(self)(
            tuple(w[which] for w in self.weights), tuple(b[which] for b in self.biases)
        )

    @classmethod
    def join(cls, stacks: Sequence["Networks"]) -> Self:
        """Return one stack of all the networks, with no card."""
        return cls(
            tuple(map(np.concatenate, zip(*(s.weights for s in stacks), strict=True))),
            tuple(map(np.concatenate, zip(*(s.biases for s in stacks), strict=True))),
        )

    def tensors(self) -> dict[str, Singles]:
        """Return the weights and biases by name."""
        tensors = {f"weight{n}": w for n, w in enumerate(self.weights)}
        return tensors | {f"bias{n}": b for n, b in enumerate(self.biases)}

    @classmethod
    def from_tensors(cls, tensors: dict[str, Singles], card: dict[str, Any] | None = None) -> Self:
        layers = range(len(tensors) // 2)
        weights, biases = (tuple(tensors[f"{k}{n}"] for n in layers) for k in ("weight", "bias"))
        return cls(weights, biases, card or {})

    def to_bytes(self) -> bytes:
        """Return the content of a safetensors file."""
        return pack(self.tensors(), FORMAT_VERSION, self.card)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a file that `to_bytes` made."""
        with unpack(path, "networks", FORMAT_VERSION) as (tensors, card):
            return cls.from_tensors(tensors, card)


@cache
def shipped(name: str) -> Networks:
    """Return weights that come with the package."""
    return Networks.load(WEIGHTS / f"{name}.safetensors")


@kernel
def aligned(size: int) -> Singles:
    """Return room that starts on a cache line, so that no load of a vector straddles two."""
    room = np.zeros(size + LANES, np.float32)
    return room[-(room.ctypes.data // 4) % LANES :][:size]


@kernel
def workspace(sizes: Ints) -> Singles:
    """Return room for `forward`: (layers, ROWS, width). The inputs go at the start of layer 0."""
    width = sizes.max() + -sizes.max() % WIDE
    return aligned(len(sizes) * ROWS * width).reshape(len(sizes), ROWS, width)


@inner
def _affine(layer: _Layer, x: Singles, y: Singles, column: int, width: int) -> int:
    """Write max(floor, table[0] + x[0] table[1] + ...) in some columns, and return their end.

    Most inputs are zero after a ReLU, and are passed over.
    """
    table, count, stride, floor = layer
    for row in range(len(x)):
        sums = take(table, column, width)
        for first in range(0, count, WIDE):
            inputs, weights = x[row, first:], table[(first + 1) * stride + column :]
            padding = -2 << min(count - first, WIDE) - 1  # the bits past the last input
            active = (take(inputs, 0, WIDE) != 0.0) & ~padding
            while active:
                n, active = trailing_zeros(active), active & active - 1
                sums = sums + inputs[np.uint64(n)] * take(weights, n * stride, width)
        put(y[row], column, where(sums < floor, floor, sums))
    return column + width


@inner
def forward(packed: Singles, sizes: Ints, work: Singles, rows: int) -> None:
    """Run one network on up to `ROWS` rows, from the first layer of `work` to its last."""
    at = 0
    for n in range(1, len(sizes)):
        stride, floor = sizes[n] + -sizes[n] % LANES, 0.0 if n < len(sizes) - 1 else -np.inf
        layer = packed[at:], sizes[n - 1], stride, floor
        x, y, column = work[n - 1][:rows], work[n], 0
        while stride - column >= WIDE:
            column = _affine(layer, x, y, column, WIDE)
        if stride - column >= TWICE:
            column = _affine(layer, x, y, column, TWICE)
        if stride > column:
            _affine(layer, x, y, column, LANES)
        at += (sizes[n - 1] + 1) * stride


@kernel
def _by_network(which: Ints, networks: int) -> Ints:
    """Return the rows in the order of their networks, so that each one's weights load once."""
    places, order = np.zeros(networks + 1, np.int64), np.empty(len(which), np.int64)
    for network in which:
        if not 0 <= network < networks:
            raise IndexError("there is no network of that number")
        places[network + 1] += 1
    for network in range(networks):
        places[network + 1] += places[network]
    for row, network in enumerate(which):
        order[places[network]] = row
        places[network] += 1
    return order


@kernel
def _forward_rows(
    first: int,
    end: int,
    packed: Singles,
    sizes: Ints,
    inputs: Singles,
    which: Ints,
    order: Ints,
    out: Singles,
) -> None:
    work, last = workspace(sizes), len(sizes) - 1
    while first < end:
        network, rows = which[order[first]], 0
        while rows < ROWS and first + rows < end and which[order[first + rows]] == network:
            copy(inputs[order[first + rows]], work[0, rows], sizes[0])
            rows += 1
        forward(packed[network], sizes, work, rows)
        for place in range(rows):
            copy(work[last, place], out[order[first + place]], sizes[last])
        first += rows


@kernel
def _forward_few(packed: Singles, sizes: Ints, inputs: Singles, which: Ints, out: Singles) -> None:
    """Do it all in one call, which matters when there is little to do."""
    _forward_rows(0, len(out), packed, sizes, inputs, which, _by_network(which, len(packed)), out)
