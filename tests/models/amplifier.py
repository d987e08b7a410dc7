"""A subcircuit as a one-tone amplifier, written apart from the product's own test benches."""

import numpy as np

from biasmap.models.ngspice import analyses

PERIODS, STEPS = 24, 100


def _circuit(library, name, bias, f, load, amplitude):
    """A 50 Ω source, and a load across the drain's choke. The choke settles within a few periods."""
    return f"""amplifier
{library}
Vs source 0 DC {bias[0]} AC 1 SIN({bias[0]} {amplitude} {f})
Rs source in 50
Vg in gate 0
X1 gate drain 0 {name}
Vd out drain 0
Rl out supply {load}
Ll out supply {5 * load / (2 * np.pi * f)}
Vdd supply 0 {bias[1]}
.save v(gate) v(drain) i(vg) i(vd)"""


def ac_gain(library, name, bias, f, load=50):
    """The transducer gain in dB."""
    (ac,) = analyses(_circuit(library, name, bias, f, load, 0), [f"ac lin 1 {f} {f}"])
    return 10 * np.log10(abs(ac["v(drain)"][0]) ** 2 * 4 * 50 / load)


def driven(library, name, bias, f, dbm, load=50):
    """At an available power: the transducer gain in dB, and the share of all power that is dissipated."""
    available = 1e-3 * 10 ** (dbm / 10)
    step = 1 / (f * STEPS)
    circuit = _circuit(library, name, bias, f, load, np.sqrt(8 * 50 * available))
    (run,) = analyses(circuit, [f"tran {step} {PERIODS / f} 0 {step}"], time_limit=120)
    t = (PERIODS - 2 + np.arange(8 * STEPS) / (4 * STEPS)) / f
    vg, vd, ig, id_ = (np.interp(t, run["time"], run[x]) for x in ("v(gate)", "v(drain)", "i(vg)", "i(vd)"))
    out = abs(2 * np.mean(vd * np.exp(-2j * np.pi * f * t))) ** 2 / (2 * load)
    dissipated = np.mean(vg * ig + vd * id_)
    return 10 * np.log10(out / available), dissipated / (abs(vd.mean() * id_.mean()) + available)


def compressed(library, name, bias, f, load=50, depth=10, first=-30, step=4):
    """`driven` at rising powers until the gain has fallen by `depth` dB. Rows: dBm, gain, dissipation."""
    rows = []
    for dbm in range(first, 70, step):
        rows.append((dbm, *driven(library, name, bias, f, dbm, load)))
        if rows[-1][1] < rows[0][1] - depth:
            break
    return np.array(rows)
