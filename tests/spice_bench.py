"""S-parameters of a subcircuit by ngspice's AC analysis."""

import numpy as np

from biasmap.models.ngspice import simulate


def ac_s(library, name, points=12, low=1e8, high=4e10, bias=None):
    """(f, S) of two copies, each driven at one port. `bias` is (input current, output voltage)."""
    ib, vce = bias or (0, 0)
    lines = ["bench", library, ".options reltol=1e-5"]
    for n in (1, 2):
        lines.append(f"X{n} a{n} b{n} 0 {name}")
        lines += [f"Va{n} sa{n} 0 DC 0 AC {2 * (n == 1)}", f"Vb{n} sb{n} 0 DC {vce} AC {2 * (n == 2)}"]
        # The ports are 50 Ω to the signal, and ideal sources to the bias.
        lines += [
            f"Ra{n} sa{n} a{n} {1e12 if bias else 50} ac=50",
            f"Rb{n} sb{n} b{n} {1e-3 if bias else 50} ac=50",
        ]
        lines.append(f"I{n} 0 a{n} DC {ib}")
    v = simulate("\n".join([*lines, f".ac lin {points} {low} {high}", ".end", ""]))
    s = np.array([[v["v(a1)"], v["v(a2)"]], [v["v(b1)"], v["v(b2)"]]]).transpose(2, 0, 1)
    return v["frequency"].real, s - np.eye(2)
