"""Ways to judge extracted rows by something other than their fit error, for tests and benchmarks."""

import numpy as np
import pandas as pd

from biasmap.rf.twoport import s_to_y


def has(rows, flag):
    flags = rows["flags" if "flags" in rows else "quality_flags"]
    return np.array([flag in own for own in flags])


def unflagged(rows, name):
    return rows[name].notna().to_numpy() & ~has(rows, f"undetermined:{name}") & ~has(rows, "poor_fit")


def wrong(rows, truth):
    """For each element with a truth, the share of rows where it is unflagged, 10 % off and 3σ off."""
    shares = {}
    for name in (name for name in truth if f"{name}_sigma" in rows):
        value, sigma, true = (x.to_numpy() for x in (rows[name], rows[f"{name}_sigma"], truth[name]))
        off = abs(value - true) > np.maximum(0.1 * abs(true), 3 * sigma)
        shares[name] = (off & ~has(rows, f"undetermined:{name}")).mean()
    return pd.Series(shares)


def below_peak(rows, lowest=0.0):
    """An HBT's points out of saturation, from `lowest` times the current of peak fT to that current."""
    forward = (rows.vcb > -0.05) & unflagged(rows, "ft")
    peak = rows.ic[rows.ft[forward].idxmax()]
    return ((rows.vcb > -0.05) & rows.ic.between(lowest * peak, peak) & ~has(rows, "cold")).to_numpy()


def low_frequency_cbc(sweep):
    """c of −Im Y12/ω = c + a/f² + b·f² from 1 to 20 GHz, at each point."""
    found = []
    for f, s in map(sweep.point, range(len(sweep))):
        inside = (f >= 1e9) & (f <= 20e9)
        ghz, measured = f[inside] / 1e9, -s_to_y(s[inside])[:, 0, 1].imag / (2 * np.pi * f[inside])
        weight = np.minimum(ghz / 5, 1)
        basis = np.c_[weight, weight / ghz**2, weight * ghz**2]
        found.append(np.linalg.lstsq(basis, weight * measured)[0][0])
    return np.array(found)
