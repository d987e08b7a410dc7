"""The FET model's nonlinear functions, written once for numbers, SPICE and Verilog-A.

Each is a closed form in the manner of Angelov's model, which extrapolates soundly, corrected by a few
neural units, which follow the device. `m` supplies the mathematics: `NUMBERS` computes, and a
`netlist.Printer` prints. `p` holds the parameters in SI units. Voltages are those inside the access
resistances, with the signs of an n-channel device.

The parameters, besides those of `OUTER`:
    gate_span, drain_span, c0: The measurement's scales of vgs, vds and capacitance.
    vth, dibl, swing: The threshold, its fall with vds, and its softness.
    imax, full, clm: The current's limit, the overdrive that nears it, and channel-length modulation.
    vk0, vk1, vround: The knee voltage at threshold and at full current, and the rounding of abs(vds).
    cgs0, cgd0, cdb0: Constant capacitances, in units of c0. The other c… are the heights of steps, which
        lie at v…, are w… wide, and move by d… times vds.
    tgs, tgd, tau: The lags of the charges, and the current's delay.
    a, b, tslow, tfast, kb: See `traps`; the times of dispersion; the body's share of gm.
    ggs, ggd, von, nvt, gon: The gate's leaks, and its diodes' opening voltage, softness and conductance.
    channel0_x, …, shift0, …: A unit's input weights, and its weight in an output.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Value = Any
"""A number, an array, or a printed `Term`."""

Parameters = Mapping[str, Value]

UNITS = {"channel": 6, "charge": 6, "trap": 3}
"""The units of each network. More follow a dense sweep better, and wander in a sparse one."""

OUTPUTS = {"channel": ("shift", "gain", "knee", "fast"), "charge": ("qgs", "qgd"), "trap": ("a", "b")}

OUTER = (
    *(("cpg", "g", "s"), ("cpd", "d", "s"), ("cpgd", "g", "d")),
    *(("lg", "g", "gx"), ("ld", "d", "dx"), ("ls", "s", "sx")),
    *(("ccontact", "dx", "sx"), ("rbody", "body", "si")),
    *(("rg", "gx", "gi"), ("cg", "gx", "gi"), ("rd", "dx", "di"), ("rs", "sx", "si"), ("cout", "di", "si")),
)
"""The linear elements and their nodes, from the pins inward. The first letter says what each is."""


class Numbers:
    """The functions that the equations may use, on arrays."""

    tanh, exp, sqrt = np.tanh, np.exp, np.sqrt

    def softplus(self, x: Value) -> Value:
        """ln(1 + exp x), without overflow."""
        return np.maximum(x, 0) + np.log1p(np.exp(-abs(x)))

    def let(self, name: str, value: Value) -> Value:
        """Name a value that is used several times."""
        return value


NUMBERS = Numbers()


def _units(m: Any, p: Parameters, net: str, shape: Any, overdrive: Value, vds: Value) -> list[Value]:
    x, y = m.let(f"{net}_x", overdrive / p["gate_span"]), m.let(f"{net}_y", vds / p["drain_span"])
    names = [f"{net}{k}" for k in range(UNITS[net])]
    return [m.let(n, shape(p[f"{n}_x"] * x + p[f"{n}_y"] * y + p[f"{n}_0"])) for n in names]


def _output(p: Parameters, name: str, units: Sequence[Value]) -> Value:
    return sum(p[f"{name}{k}"] * unit for k, unit in enumerate(units))


def channel(m: Any, p: Parameters, vgs: Value, vds: Value) -> tuple[Value, Value]:
    """The static drain current in A, and the logarithm of its factor that cannot follow a fast signal.

    Source and drain are interchangeable, and the current has the sign of `vds`, so it never delivers power.
    """
    across = m.let("across", m.sqrt(vds * vds + p["vround"] * p["vround"]))
    overdrive = m.let("overdrive", vgs + 0.5 * (across - vds) - p["vth"])
    units = _units(m, p, "channel", m.tanh, overdrive, across)
    psi = m.let("psi", (overdrive + p["dibl"] * across) / p["swing"] + _output(p, "shift", units))
    sheet = m.softplus(psi) * (p["swing"] / p["full"])
    drive = m.let("drive", sheet / m.sqrt(1 + sheet * sheet))
    size = p["imax"] * m.exp(_output(p, "gain", units)) * (1 + p["clm"] * across)
    per_knee = m.exp(_output(p, "knee", units)) / m.sqrt(
        p["vk0"] * p["vk0"] + p["vk1"] * p["vk1"] * drive * drive
    )
    return size * drive * m.tanh(vds * per_knee), _output(p, "fast", units)


def traps(m: Any, p: Parameters, vgs: Value, vds: Value) -> tuple[Value, Value]:
    """At the mean voltages given, the shares of the gate's and the drain's swing that add to the gate's.

    They make gm and gds at RF differ from the slopes of the DC curves, as traps and self-heating do.
    """
    units = _units(m, p, "trap", m.tanh, vgs - p["vth"], vds)
    return p["a"] + _output(p, "a", units), p["b"] + _output(p, "b", units)


def charges(m: Any, p: Parameters, vgs: Value, vgd: Value) -> tuple[Value, Value]:
    """The gate's charge against the source and against the drain, in units of `p["c0"]` times 1 V."""
    vds = vgs - vgd
    # A softplus in the charge is a step in the capacitance, which stays finite at any voltage.
    units = _units(m, p, "charge", m.softplus, vgs - p["vth"], vds)
    source = m.let("source_side", m.softplus((vgs - p["vcs"] + p["dcs"] * vds) / p["wcs"]))
    drain = m.let("drain_side", m.softplus((vgd - p["vcd"] + p["dcd"] * vds) / p["wcd"]))
    source, drain = p["wcs"] * source, p["wcd"] * drain
    # The channel's charge is less than the sum of its ends' (Meyer).
    shared = m.let(
        "shared", source * drain / m.sqrt((source + drain) * (source + drain) + p["wcs"] * p["wcs"])
    )
    qgs = p["cgs0"] * vgs + p["cgs1"] * source + p["csd1"] * drain + p["cgs2"] * shared
    qgd = p["cgd0"] * vgd + p["cgd1"] * drain + p["cds1"] * source + p["cgd2"] * shared
    return qgs + p["gate_span"] * _output(p, "qgs", units), qgd + p["gate_span"] * _output(p, "qgd", units)


def body_charges(m: Any, p: Parameters, vgb: Value, vdb: Value) -> tuple[Value, Value]:
    """The charges of the gate and the drain against the body or buffer, in the units of `charges`.

    The channel screens the gate's as it opens. The drain's capacitance falls as its junction depletes.
    """
    gate = -p["cgb"] * p["wgb"] * m.softplus((p["vgb"] - vgb) / p["wgb"])
    return gate, p["cdb0"] * vdb - p["cdb1"] * p["wdb"] * m.softplus(-vdb / p["wdb"])


def gate_current(m: Any, p: Parameters, v: Value, side: str) -> Value:
    """The current in A from the gate to the source (`side` "s") or the drain ("d"): a leak and a diode."""
    leak = p[f"gg{side}"] * v
    if "von" not in p:
        return leak
    at_zero = m.softplus(-p["von"] / p["nvt"])
    return leak + p["gon"] * p["nvt"] * (m.softplus((v - p["von"]) / p["nvt"]) - at_zero)


def transistor(m: Any, p: Parameters) -> None:
    """Tell a `netlist.Printer` the whole circuit between the pins g, d and s."""
    for name, a, b in OUTER:
        m.element(name, a, b)
    vgs, vds, vgd = m.voltage("gi", "si"), m.voltage("di", "si"), m.voltage("gi", "di")
    m.current("gs", "gi", "si", gate_current(m, p, vgs, "s"))
    m.current("gd", "gi", "di", gate_current(m, p, vgd, "d"))

    qgs, qgd = charges(m, p, _lag(m, "vgs_lag", vgs, p["tgs"]), _lag(m, "vgd_lag", vgd, p["tgd"]))
    m.charge("qgs", "gi", "si", p["c0"], qgs)
    m.charge("qgd", "gi", "di", p["c0"], qgd)
    qgb, qdb = body_charges(m, p, m.voltage("gi", "body"), m.voltage("di", "body"))
    m.charge("qgb", "gi", "body", p["c0"], qgb)
    m.charge("qdb", "di", "body", p["c0"], qdb)

    vgs_mean, vds_mean = _lag(m, "slow_vgs", vgs, p["tslow"]), _lag(m, "slow_vds", vds, p["tslow"])
    a, b = traps(m, p, vgs_mean, vds_mean)
    # The delay is a second-order Bessel filter, 1/(1 + sτ + s²τ²/3), as two states.
    midway, delayed = m.voltage("midway"), m.voltage("delayed")
    m.state("midway", p["tau"] / 3, vgs + a * (vgs - vgs_mean) + (midway - delayed) / 3)
    m.state("delayed", p["tau"], midway)
    ids, fast = channel(
        m, p, m.let("control", delayed + b * (vds - vds_mean) + p["kb"] * m.voltage("body", "si")), vds
    )
    fast = m.let("fast", fast)
    m.current("ds", "di", "si", ids * m.exp(_lag(m, "fast_lag", fast, p["tfast"]) - fast))


def _lag(m: Any, name: str, value: Value, time: Value) -> Value:
    m.state(name, time, value)
    return m.voltage(name)
