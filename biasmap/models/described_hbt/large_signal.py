"""The large-signal HBT of Kim et al. (2001, Fig. 2), as an ngspice subcircuit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from biasmap.exports.spice_text import plain
from biasmap.laws.depletion import BOLTZMANN, CHARGE


def _parameter(meaning: str, **default: Any) -> Any:
    return field(metadata={"meaning": meaning}, **default)


@dataclass(frozen=True, kw_only=True)
class LargeSignalHbt:
    """The parameters of the whole device, in SI units."""

    area: float = _parameter("m2, emitter area")
    area_x: float = _parameter("m2, collector area outside the emitter, A_C - A_E")
    eps: float = _parameter("F/m, permittivity of the collector")
    nc: float = _parameter("1/m3, collector doping")
    vsat: float = _parameter("m/s, saturated velocity")
    wc: float = _parameter("m, collector thickness")
    phi: float = _parameter("V, built-in potential of the collector junction")
    r_epi: float = _parameter("ohm, the collector layer if none of it were depleted", default=0.0)
    re: float = _parameter("ohm, emitter resistance")
    rb1: float = _parameter("ohm, outer base resistance")
    rb2: float = _parameter("ohm, inner base resistance")
    rc: float = _parameter("ohm, subcollector and contact")
    i_s: float = _parameter("A, transport saturation current, alpha_F*I_ES = alpha_I*I_CS")
    ideality: float = _parameter("of the transport current", default=1.0)
    beta: float = _parameter("forward current gain, without recombination")
    beta_r: float = _parameter("inverse current gain", default=1.0)
    i_er: float = _parameter("A, saturation current of recombination", default=0.0)
    m_er: float = _parameter("ideality of recombination", default=2.0)
    cje: float = _parameter("F, base-emitter depletion capacitance at zero bias")
    phi_be: float = _parameter("V, built-in potential of the emitter junction", default=10.0)
    m_be: float = _parameter("grading exponent of the emitter junction, below 1", default=0.5)
    tau_b: float = _parameter("s, base transit time")
    tau_x: float = _parameter("s, delay of the collector current beyond the collector's own", default=0.0)
    r_th: float = _parameter("K/W, thermal resistance", default=0.0)
    tau_th: float = _parameter("s, thermal time constant", default=1e-6)
    t_amb: float = _parameter("K, ambient temperature", default=300.15)
    t_ref: float = _parameter("K, junction temperature at which i_s, i_er and beta hold", default=300.15)
    e_g: float = _parameter("eV, activation energy of i_s", default=1.52)
    e_beta: float = _parameter("eV, activation energy of the base current over i_s", default=0.0)
    le: float = _parameter("H, emitter inductance", default=0.0)
    lb: float = _parameter("H, base inductance", default=0.0)
    lc: float = _parameter("H, collector inductance", default=0.0)
    cpbe: float = _parameter("F, base-emitter pad", default=0.0)
    cpce: float = _parameter("F, collector-emitter pad", default=0.0)
    cpbc: float = _parameter("F, base-collector pad", default=0.0)
    cbex: float = _parameter("F, outer base-emitter capacitance", default=0.0)
    ccs: float = _parameter("F, collector-substrate capacitance", default=0.0)
    rsub: float = _parameter("ohm, substrate resistance", default=0.0)
    go: float = _parameter("S, output conductance", default=0.0)
    v_go: float = _parameter("V, inner collector-emitter voltage at which go carries no current", default=0.0)


_BODY = f"""
* A diode's exponential goes on as a line far above any working current, so that iterations cannot overflow.
.param top = {{ln(1e12*area/i_s)}}
.func diode(x) {{(x < top ? exp(x) : exp(top)*(1 + x - top))}}
* Keeps a junction's barrier above zero in saturation, and differs from x by under 0.1 % above 0.6 V.
.func barrier(x) {{(x + sqrt(x*x + 0.0014))/2}}

* Access (eqs 1-4). The last term of eq 4, the undepleted layer, is the drop of eqs 11 and 12.
Lb b b1 {{lb}}
Rb1 b1 bx {{max(rb1, 1e-5)}}
Rb2 bx bi {{max(rb2, 1e-5)}}
Le e e1 {{le}}
Re e1 ei {{max(re, 1e-5)}}
Lc c c1 {{lc}}
Rc c1 cx {{max(rc, 1e-5)}}
Vepi cx c2 0
Bepi c2 ci V = r_epi*i(Vepi)*(1 - v(x))
Cpbe b e {{cpbe}}
Cpce c e {{cpce}}
Cpbc b c {{cpbc}}
Cbex bx ei {{cbex}}
Ccs cx sub {{ccs}}
Rsub sub e {{max(rsub, 1e-5)}}

* Self-heating. v(dt) is the rise in kelvins, v(cool) is q/kT, and v(hot) its fall from t_ref.
Bheat 0 dt I = r_th*(v(icc)*v(ci,bi) + v(iee)*v(bi,ei))
Rth dt 0 1
Cth dt 0 {{tau_th}}
Bcool cool 0 V = {CHARGE / BOLTZMANN:.10g}/(t_amb + (abs(v(dt)) < 500 ? v(dt) : 500))
Bhot hot 0 V = {CHARGE / BOLTZMANN:.10g}/t_ref - v(cool)

* Ebers-Moll currents with recombination (eqs 5 and 6), as node voltages in amperes.
* v(ze) and v(zc) are the junctions' qV/kT, with the saturation currents' rise with temperature.
Bze ze 0 V = v(bi,ei)*v(cool) + e_g*v(hot)
Bzc zc 0 V = v(bi,ci)*v(cool) + e_g*v(hot)
Bfwd fwd 0 V = i_s*(diode(v(ze)/ideality) - 1)
Brev rev 0 V = i_s*(diode(v(zc)/ideality) - 1)
Brec rec 0 V = i_er*(diode(v(ze)/m_er) - 1)
Biee iee 0 V = v(fwd)*(1 + exp(e_beta*v(hot))/beta) - v(rev) + v(rec)
Bicc icc 0 V = v(fwd) - v(rev)*(1 + 1/beta_r)
Giee bi ei iee 0 1
Gicc ci bi icc 0 1
Bgo ci ei I = go*(v(ci,ei) - v_go)
Rleak bi ei 1e12

* The collector. v(u) and v(ux) are the junction's voltages under the emitter and outside it, v(net) is the
* voltage that would just fill it (eq 10), and v(x) is X_C/W_C. Only injected electrons cancel donors.
.param fill = {{{CHARGE}*nc*wc*wc/(2*eps)}}
.param per_ampere = {{wc*wc/(2*eps*vsat*area)}}
Bu u 0 V = barrier(v(ci,bi) + phi)
Bux ux 0 V = barrier(v(cx,bx) + phi)
Bue ue 0 V = barrier(1 - v(bi,ei)/phi_be)
Bnet net 0 V = fill - per_ampere*v(fwd)
Bx x 0 V = v(net) > abs(v(u)) ? sqrt(abs(v(u))/v(net)) : 1

* Charges, as voltages across a capacitor whose current is copied. Qbe is eq 7. Qbci is eq 13 until the
* collector is full, and then goes on with the same value and slopes. Qbcx is the integral of eq 15.
.param unit = {{eps*area/wc}}
.func depletion(a, n) {{(n > abs(a) ? 2*sqrt(abs(a)*n) : a + n)}}
Bqbe qbe 0 V = (cje*phi_be/(1 - m_be)*(1 - pow(abs(v(ue)), 1 - m_be)) + tau_b*v(iee))/unit
Bqbci qbci 0 V = depletion(v(u), v(net)) - tau_x/unit*v(fwd)
Bqbcx qbcx 0 V = depletion(v(ux), fill)*area_x/area
Cqbe qbe sbe {{unit}}
Cqbci qbci sbci {{unit}}
Cqbcx qbcx sbcx {{unit}}
Vqbe sbe 0 0
Vqbci sbci 0 0
Vqbcx sbcx 0 0
Fqbe bi ei Vqbe 1
Fqbci ci bi Vqbci 1
Fqbcx cx bx Vqbcx 1
"""


def netlist(model: LargeSignalHbt, word: str, notes: Sequence[str] = ()) -> str:
    """The subcircuit named `word`, with the pins collector, base and emitter."""
    head = [
        "Large-signal HBT with a current-dependent collector charge, for ngspice. Made by biasmap.",
        *notes,
        "Equations: W. Kim et al., IEEE Trans. Microwave Theory Tech., 2001.",
        f"Use: X1 collector base emitter {word}",
    ]
    lines = [*(f"* {plain(line)}" for line in head), f".subckt {word} c b e"]
    for f in fields(model):
        lines.append(
            f".param {f.name} = {getattr(model, f.name):.10g}".ljust(36) + f" ; {f.metadata['meaning']}"
        )
    return "\n".join([*lines, _BODY, f".ends {word}", ""])
