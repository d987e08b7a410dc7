"""Which points of one touchdown have the same bias.

A poor contact changes what is read and leaves what is forced, and files do not say which is which. So a
value counts as forced if it is a number that somebody would type. Where that is unclear, biases differ.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from biasmap.core.nominal import INPUTS, OUTPUTS
from biasmap.core.sweep import Array

# Wider tolerances find repeats behind noisier meters, and take the steps of a fine sweep for repeats.
_INPUT_VOLTS = 0.9e-3
_OUTPUT_VOLTS, _OUTPUT_SHARE = 2e-3, 0.01
_FORCED_CURRENT, _READ_CURRENT = 0.003, 0.03
_COMPARED = 8  # each point is paired with so many of its repeats, which keeps the work linear

Bias = Mapping[str, Array]


def states(bias: Bias, names: Sequence[str], rows: int) -> Array:
    """Which rows state any of these quantities."""
    return np.logical_or.reduce([np.isfinite(bias.get(name, np.full(rows, np.nan))) for name in names])


def _reach(name: str, values: Array) -> Array | float:
    if name in OUTPUTS:
        return _OUTPUT_VOLTS + _OUTPUT_SHARE * abs(values)
    return _INPUT_VOLTS if name[0] == "v" else _READ_CURRENT * abs(values)


def _off(values: Array, step: Array | float) -> Array:
    return abs(values - np.round(values / step) * step)


def _is_typed(name: str, values: Array) -> Array:
    """About one reading in ten passes by chance."""
    if name[0] == "v":
        return (
            (_off(values, 0.01) < 3e-4) | (_off(values, 0.05) < _INPUT_VOLTS) | (_off(values, 0.005) < 1e-5)
        )
    size = abs(values)
    decade = 10 ** np.floor(np.log10(size))
    return (_off(size, decade / 2) < 2e-3 * size) | (_off(size, decade / 10) < 2e-4 * size)


def _neighbours(name: str, values: Array, output: str, held: Array) -> Array:
    """Pairs of rows that are near in one input and one output."""
    order = np.argsort(values)
    apart = ~(np.diff(values[order]) <= _reach(name, values[order][1:]))
    if apart.all():
        return np.zeros((0, 2), int)
    order = order[np.lexsort((values[order], held[order], np.append(0, np.cumsum(apart))))]
    first, step = np.divmod(np.arange(len(order) * _COMPARED), _COMPARED)
    inside = first + step + 1 < len(order)
    i, j = order[first[inside]], order[(first + step + 1)[inside]]
    near = abs(values[i] - values[j]) <= _reach(name, values[i])
    near &= abs(held[i] - held[j]) <= _reach(output, held[i])
    return np.stack([np.minimum(i, j), np.maximum(i, j)], axis=1)[near]


@np.errstate(all="ignore")
def repeated(bias: Bias, rows: int) -> Array:
    """The pairs of rows with one bias, of shape (pairs, 2). Both state an input; both may lack an output."""
    inputs = [name for name in INPUTS if name in bias]
    outputs = {name: bias[name] for name in OUTPUTS if name in bias}
    outputs = outputs or {OUTPUTS[0]: np.full(rows, np.nan)}
    unknown = ~states(bias, OUTPUTS, rows)
    found = [
        _neighbours(name, bias[name], output, np.where(unknown, 1e9, held))
        for name in inputs
        for output, held in outputs.items()
    ]
    if not any(map(len, found)):
        return np.zeros((0, 2), int)
    pairs = np.unique(np.concatenate(found), axis=0)
    any_differs, forced_alike, forced_apart = np.zeros((3, len(pairs)), bool)
    for name in inputs:
        a, b = bias[name][pairs.T]
        typed, differs = _is_typed(name, a) & _is_typed(name, b), abs(a - b) > _reach(name, a)
        if name[0] == "v":  # a set point repeats exactly; so does a reading in whole millivolts, by chance
            forced_alike |= (typed & ~differs) | ((a == b) & (_off(a, 1e-3) > 1e-6))
        else:
            forced_alike |= (typed & (abs(a - b) <= _FORCED_CURRENT * abs(a))) | ((a == b) & (a != 0))
        any_differs |= differs
        forced_apart |= typed & differs
    return pairs[~any_differs | (forced_alike & ~forced_apart)]
