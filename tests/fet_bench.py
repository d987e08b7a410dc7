"""A subcircuit as a one-tone amplifier, and a Verilog-A module as a two-port."""

import numpy as np

from biasmap.models.ngspice import analyses

PERIODS, STEPS = 16, 64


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


def verilog_a_response(path, biases, f):
    """DC currents (biases, 2) and S (biases, frequencies, 2, 2) of a module whose third pin is grounded.

    OpenVAF compiles the file and gives its residuals and Jacobians. The Newton solver is ours.
    """
    import openvaf_py

    (module,) = openvaf_py.compile_va(str(path))
    names = [node["name"] for node in module.get_dae_system()["nodes"]]
    inner, defaults = np.arange(3, len(names)), module.get_param_defaults() | {"mfactor": 1.0}

    def linearised(x):
        at = dict(zip(names, x.tolist(), strict=True))
        given = {f"I{name[4:]}": value for name, value in at.items() if name.startswith("flow(")}
        for probe in (name for name in module.param_names if name.startswith("V(")):
            high, _, low = probe[2:-1].partition(",")
            given[probe] = at[high] - at.get(low, 0.0)
        residuals, entries = module.run_init_eval(defaults | given)
        g, c = np.zeros((2, len(x), len(x)))
        for row, column, resistive, reactive in entries:
            g[row, column], c[row, column] = resistive, reactive
        return np.array(residuals)[:, 0], g, c

    currents, s = [], []
    for bias in biases:
        x = np.zeros(len(names))
        for share in (0, 0.25, 0.5, 0.75, *[1] * 8):
            x[:2] = share * np.asarray(bias)
            residual, g, c = linearised(x)
            x[inner] -= np.linalg.solve(g[np.ix_(inner, inner)], residual[inner])
        y = g + 2j * np.pi * np.asarray(f)[:, None, None] * c
        y = y[:, :2, :2] - y[:, :2, 3:] @ np.linalg.solve(y[:, 3:, 3:], y[:, 3:, :2])
        currents.append(residual[:2])
        s.append(2 * np.linalg.inv(np.eye(2) + 50 * y) - np.eye(2))
    return np.array(currents), np.array(s)
