"""How much each sample counts, judged from the residuals.

A residual is white noise plus a misfit that is smooth in frequency. Noise has about one size on all four
S-parameters, and misfit is a fraction of each. So noisy data get equal weights, and data that the circuit
cannot follow get relative ones.
"""

from dataclasses import dataclass

import numpy as np

from biasmap.devices.closed_form import median
from biasmap.devices.fitter.samples import Samples, power
from biasmap.sweep import Array

LEAST_NOISE = 1e-6  # no analyser is quieter, and rounding must not look like misfit
BLOCKS = 8  # residuals are averaged over this many parts of the band, to tell misfit from noise
SIGNIFICANT = 2.5  # white noise gives the blocks this many times their expected power once in 1,000
OUTLIER = 25  # a frequency with this many times its point's median squared residual has half its weight


@dataclass(frozen=True)
class Noise:
    """A sample's noise variance is `level`·(1 + `dummies`·its dummy gain)."""

    level: float
    dummies: float

    def variance(self, samples: Samples) -> Array:
        return self.level * (1 + self.dummies * samples.dummy_gain)


@dataclass(frozen=True)
class Weights:
    """The weights of some samples.

    Attributes:
        inverse_variance: (4, points, frequencies); 0 in the padding.
        misfit: Each point's smooth relative misfit, squared.
        limit: Each point's weighted squared residual at which a frequency becomes an outlier, (points, 1).
        smooth_share: The part of each point's variance that is misfit, not noise.
    """

    inverse_variance: Array
    misfit: Array
    limit: Array
    smooth_share: Array


def measure_noise(samples: Samples, x: Array) -> Noise:
    """The white noise in `x`, the data or their residuals, from third differences along frequency."""
    some = slice(None, None, 1 + x.size // 6000)
    keep = samples.measured[some, 3:] > 0
    logs = np.log(power(np.diff(x[:, some], 3)[:, keep]).ravel() / 20 + 1e-300)
    gain = samples.dummy_gain[:, some, 1:-2][:, keep].ravel()
    trials = []
    for dummies in (0.0, 0.1, 1.0):
        scaled = logs - np.log1p(dummies * gain)
        middle = np.partition(scaled, len(scaled) // 2)[len(scaled) // 2]
        trials.append((abs(scaled - middle).mean(), middle, dummies))
    _, middle, dummies = min(trials)
    return Noise(max(np.exp(middle) / np.log(2), LEAST_NOISE**2), dummies)


def kept(u: Array, limit: Array) -> Array:
    """The weight left to a frequency whose weighted squared residual is `u`. The loss is an arctangent."""
    return 1 / (1 + (u / limit) ** 2)


def _limit(samples: Samples, u: Array) -> Array:
    return OUTLIER * np.maximum(median(u, samples.measured > 0)[:, None], 1e-30)


def _misfit(samples: Samples, residual: Array, noise: Array) -> Array:
    """Each point's squared relative misfit: the power in its blocks' means that noise does not explain."""
    edges = np.unique(np.linspace(0, residual.shape[2], BLOCKS, endpoint=False).astype(int))
    count = np.add.reduceat(samples.measured, edges, axis=1)
    sums = power(np.add.reduceat(residual, edges, axis=2))
    blocks = (count > 0).sum(axis=1)
    over_noise = (sums / np.add.reduceat(noise, edges, axis=2)).sum(axis=2) / blocks
    smooth = (sums / np.maximum(count, 1)).sum(axis=2) / count.sum(axis=1)
    return (smooth * (1 - SIGNIFICANT / np.maximum(over_noise, SIGNIFICANT)) / samples.size[..., 0]).mean(
        axis=0
    )


def weights_for(samples: Samples, noise: Noise, misfit: Array, limit: Array) -> Weights:
    """A smooth misfit does not average out over frequency, so it counts as one sample per S-parameter."""
    smooth = samples.size * (misfit * samples.measured.sum(axis=1))[:, None]
    inverse_variance = samples.measured / (noise.variance(samples) + smooth)
    share = (smooth[..., 0] * inverse_variance.sum(axis=2)).mean(axis=0) / samples.measured.sum(axis=1)
    return Weights(inverse_variance, misfit, limit, share)


def reweigh(samples: Samples, noise: Noise, residual: Array) -> Weights:
    """Weights from residuals. No point counts for more than the typical one, and a bad one for less."""
    variance, squares = noise.variance(samples), power(residual) * samples.measured
    typical = median(squares / samples.size, samples.measured > 0).mean(axis=0)[:, None]
    u = (squares / (variance + typical * samples.size)).sum(axis=0)
    misfit = _misfit(samples, residual * (samples.measured * kept(u, _limit(samples, u))), variance)
    weights = weights_for(samples, noise, np.maximum(misfit, median(misfit)), u)
    u = (squares * weights.inverse_variance).sum(axis=0)
    least = 4 * (variance * weights.inverse_variance).max(axis=2).mean(axis=0)[:, None]  # noise is no outlier
    limit = np.maximum(_limit(samples, u), OUTLIER * least / 2)
    return Weights(weights.inverse_variance, weights.misfit, limit, weights.smooth_share)
