"""How much each sample counts, judged from the residuals.

A residual is white noise plus a misfit that is smooth in frequency. Noise has about one size on all four
S-parameters, and misfit is a fraction of each. So noisy data get equal weights, and data that the circuit
cannot follow get relative ones.
"""

from dataclasses import dataclass

import numpy as np

from biasmap.core.sweep import Array
from biasmap.devices.closed_form import median
from biasmap.extraction.fitter.samples import Samples, bin_sums, power

LEAST_NOISE = 1e-6  # no analyser is quieter, and rounding must not look like misfit
BLOCKS = 8  # residuals are averaged over this many parts of the band, to tell misfit from noise
SIGNIFICANT = 3.5  # white noise hardly ever gives the blocks this many times their expected power
PATTERNS = 3  # a die's misfit varies with bias about as much as this many independent points would
OUTLIER = 36  # a frequency with this many times its point's median squared residual has half its weight


@dataclass(frozen=True)
class Noise:
    """A sample's noise variance is `level`·(1 + `dummies`·its dummy gain)."""

    level: float
    dummies: float

    def variance(self, samples: Samples) -> Array:
        if not self.dummies:
            return np.full(samples.s.shape, self.level)
        return self.level + self.level * self.dummies * samples.dummy_gain


@dataclass(frozen=True)
class Weights:
    """The weights of some samples.

    Attributes:
        of_sample: The inverse variance, lessened at outliers, (4, points, frequencies); 0 in the padding.
        kept: The share of its weight that each frequency keeps, (points, frequencies).
        misfit: Each point's smooth relative misfit, squared.
        repeats: How many points have each pattern of misfit as their main error; at least 1. Together they
            tell no more about a shared element than one of them does.
        misfit_share: The share of the samples' variance that is misfit and not noise.
    """

    of_sample: Array
    kept: Array
    misfit: Array
    repeats: float
    misfit_share: float


def measure_noise(samples: Samples, x: Array) -> Noise:
    """The white noise in `x`, the data or their residuals, from third differences along frequency."""
    some = slice(None, None, 1 + x.size // 4000)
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


def _kept(samples: Samples, residual: Array, noise: Array) -> Array:
    """Weights that fall away at the frequencies whose residual stands far out from their point's others."""
    squares, measured = power(residual), samples.measured > 0
    typical = median((squares / samples.size).sum(axis=0), measured)[:, None] / 4
    u = (squares / (noise + typical * samples.size)).sum(axis=0)
    limit = OUTLIER * np.maximum(median(u, measured)[:, None], 1.0)
    return samples.measured / (1 + (u / limit) ** 2) ** 2


def _misfit(samples: Samples, residual: Array, noise: Array) -> Array:
    """Each point's squared relative misfit: the power in its blocks' means that noise does not explain."""
    edges = (np.arange(BLOCKS + 1) / BLOCKS * samples.counts).astype(int)
    count, sums = np.diff(edges), power(bin_sums(residual, edges))
    over_noise = (sums / (bin_sums(noise, edges) + 1e-300)).sum(axis=2) / (count > 0).sum(axis=1)
    smooth = (sums / np.maximum(count, 1)).sum(axis=2) / count.sum(axis=1)
    unexplained = (1 - SIGNIFICANT / np.maximum(over_noise, SIGNIFICANT)) ** 2
    return (smooth * unexplained / samples.size[..., 0]).mean(axis=0)


def weigh(samples: Samples, noise: Noise, residual: Array, with_misfit: bool = True) -> Weights:
    """Weights from residuals. No point counts for more than the typical one, and a bad one for less.

    A smooth misfit does not average out over frequency, so each block counts as one sample.
    """
    variance = noise.variance(samples)
    kept = _kept(samples, residual, variance)
    misfit = _misfit(samples, residual * kept, variance) if with_misfit else np.zeros(len(samples))
    if not misfit.any():
        return Weights(kept / variance, kept, misfit, 1.0, 0.0)
    smooth = samples.misfit_profile * np.maximum(misfit, median(misfit))[:, None]
    smooth *= np.maximum(samples.counts / BLOCKS, 1)
    weights = kept / (variance + smooth)
    shares = (smooth * weights).sum(axis=2) / samples.counts[:, 0]
    return Weights(weights, kept, misfit, max(1.0, shares.sum() / 4 / PATTERNS), float(shares.mean()))
