"""Transistors from ngspice's compact models: a misfit as in measured data, and yet a known truth.

`transistor` simulates one die, `measure` puts it behind noisy pads, and `write_wafer` writes a wafer folder.
The cards are ours, of about the size of a real device of each kind. The truth comes from the card or from
ngspice's operating point.
"""

import re
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from biasmap.core.sweep import Sweep
from biasmap.demo import station
from biasmap.rf.deembed import deembed
from biasmap.rf.twoport import y_to_s

MODELS = {"bsim4": "mosfet", "bsim4-rii": "mosfet", "bsim4-nqs": "mosfet", "statz": "hemt", "vbic": "hbt"}
"""Each model's device type."""

TOP = 40e9


@dataclass(frozen=True)
class Card:
    """`library` defines the subcircuit `dut` with the pins input, output and common. `probes` names the
    operating point's values of its transistor, `instance`."""

    library: str
    biases: list[tuple[float, float]]
    truth: dict[str, float]
    instance: str
    probes: dict[str, str]


def _bsim4(vary, model):
    truth = {"rg": vary(5.2), "rs": vary(1.9), "rd": vary(2.4)}
    gate = {"bsim4": "rgatemod=1", "bsim4-rii": "rgatemod=2", "bsim4-nqs": "rgatemod=1 acnqsmod=1"}[model]
    sheet = truth["rg"] * 3 * 0.13 * 48 / 3  # one contact to each of 48 fingers, 3 µm by 0.13 µm
    library = f"""
.subckt dut g d s
Rd d di {truth["rd"]}
Rs si s {truth["rs"]}
M1 di g si s nch l=0.13u w=144u nf=48 ad=26p as=28p pd=150u ps=160u
.ends
.model nch nmos level=54 version=4.8 toxe=2.6n toxp=2.6n toxm=2.6n vth0={vary(0.42, 0.3)} k1=0.45
+ k2=0.01 lpe0=0 u0={vary(0.03)} vsat={vary(1e5)} rdsw=120 ndep=5e17
+ xj=60n dvt0=0.4 eta0=0.01 pclm=0.9 pdiblc1=0.02 pdiblc2=0.002
+ cgso={vary(3e-10)} cgdo={vary(3e-10)} cf=0 cjs={vary(1e-3)} cjd={vary(1e-3)}
+ cjsws=6e-11 cjswd=6e-11 cjswgs=2e-10 cjswgd=2e-10
+ rshg={sheet} ngcon=1 {gate} rbodymod=1 rbpb={vary(70)} rbpd={vary(60)} rbps={vary(60)}
+ rbdb={vary(90)} rbsb={vary(90)}
"""
    biases = [
        (vgs, vds) for vds in (0, 0.6, 1.2) for vgs in (0, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.05, 1.2)
    ]
    probes = {"gm": "gm", "gds": "gds"} | ({"gcrg": "gcrg"} if model == "bsim4-rii" else {})
    return Card(library, biases, truth, "m", probes)


def _statz(vary, model):
    truth = {"rg": 2.6, "rs": 1.8, "rd": 2.7, "lg": 30e-12, "ld": 24e-12, "ls": 5e-12}
    truth = {name: vary(value) for name, value in truth.items()}
    library = f"""
.subckt dut g d s
Lg g g1 {truth["lg"]}
Rg g1 gi {truth["rg"]}
Ld d dx {truth["ld"]}
Rd dx di {truth["rd"]}
Rs si sx {truth["rs"]}
Ls sx s {truth["ls"]}
Cx dx sx {vary(55e-15)}
Z1 di gi si fet
.ends
.model fet nmf level=1 vto={vary(-1.7, 0.3)} beta={vary(0.05)} b=0.8 alpha=2.3 lambda=0.04
+ cgs={vary(330e-15)} cgd={vary(45e-15)} pb=0.9 is=1e-14
"""
    biases = [(vgs, vds) for vds in (0, 1.2, 2.4, 3.6, 4.8) for vgs in (-2.4, -1.2, -0.9, -0.6, -0.3, 0)]
    return Card(library, biases, truth, "z", {"gm": "gm", "gds": "gds"})


def _vbic(vary, model):
    truth = {"rb1": vary(7.0), "re": vary(2.1), "rc": vary(4.0)}
    library = f"""
.subckt dut b c e
Q1 c b e sub npn1
Rsub sub e {vary(150)}
.ends
.model npn1 npn level=4 is={vary(5e-17)} ibei={vary(2.5e-19)} iben=1e-15 ibci=1e-18 ibcip=1e-19 vef=60
+ ver=4 ikf={vary(0.09)}
+ rbx={truth["rb1"]} rbi={vary(16)} re={truth["re"]} rcx={truth["rc"]} rci={vary(7)} vo=1.2
+ gamm=2e-11 hrcf=2 rbp=1 rs=1
+ cje={vary(42e-15)} pe=0.9 me=0.3 aje=0.01 cjc={vary(7e-15)} pc=0.7 mc=0.3
+ cjep={vary(13e-15)} cjcp={vary(12e-15)} ps=0.6 ms=0.3
+ tf={vary(1.3e-12)} qtf=0.3 xtf=4 itf=0.12 vtf=8 tr=1e-11
"""
    active = [
        (vbe, vce) for vce in (1, 1.5, 2) for vbe in (0, 0.76, 0.785, 0.81, 0.83, 0.85, 0.87, 0.89, 0.91)
    ]
    return Card(library, [*active, (-0.6, 0), (0, 0), (0.8, 0)], truth, "q", {"gm": "gm"})


def card(model, seed=0, spread=0.0):
    """A model's card, with each parameter off by up to `spread`."""
    rng = np.random.default_rng(seed)

    def vary(nominal, share=1.0):
        return nominal * (1 + share * rng.uniform(-spread, spread))

    return {"statz": _statz, "vbic": _vbic}.get(model, _bsim4)(vary, model)


@cache
def transistor(model, seed=0, spread=0.0, frequencies=80, biases=None):
    """(f, S, truth) of a die without pads or noise. The truth has a row for each (input, output) bias."""
    made = card(model, seed, spread)
    biases = biases or made.biases
    lines, wanted, currents = ["die", made.library, ".options reltol=1e-6"], [], []
    for i, (v1, v2) in enumerate(biases):
        for n in (1, 2):  # two copies, each driven at one port, give Y
            lines += [f"X{i}_{n} a{i}_{n} b{i}_{n} 0 dut"]
            lines += [f"Va{i}_{n} a{i}_{n} 0 DC {v1} AC {int(n == 1)}"]
            lines += [f"Vb{i}_{n} b{i}_{n} 0 DC {v2} AC {int(n == 2)}"]
        currents += [f"i(v{port}{i}_{n})" for port in "ab" for n in (1, 2)]
        inside = f"@{made.instance}.x{i}_1.{made.instance}1"
        wanted += [f"i(va{i}_1)", f"i(vb{i}_1)", *(f"{inside}[{probe}]" for probe in made.probes.values())]
    lines += [".control", "set numdgt=12 wr_singlescale appendwrite", "op", *(f"print {w}" for w in wanted)]
    lines += [f"ac lin {frequencies} {TOP / frequencies} {TOP}"]
    lines += [f"wrdata y.txt {' '.join(currents[i : i + 4])}" for i in range(0, len(currents), 4)]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "die.cir").write_text("\n".join([*lines, "quit", ".endc", ".end", ""]))
        done = subprocess.run(["ngspice", "-n", "-b", "die.cir"], cwd=folder, capture_output=True, text=True)
        assert Path(folder, "y.txt").exists(), done.stdout + done.stderr
        table = np.loadtxt(Path(folder, "y.txt")).reshape(len(biases), frequencies, 9)
    point = np.array(re.findall(r"^[i@]\S+ = (\S+)$", done.stdout, re.MULTILINE), float).reshape(
        len(biases), -1
    )
    names = ("vbe", "vce", "ib", "ic") if MODELS[model] == "hbt" else ("vgs", "vds", "igs", "ids")
    truth = pd.DataFrame(np.c_[biases, -point[:, :2], point[:, 2:]], columns=[*names, *made.probes])
    truth = truth.assign(**made.truth)
    if "gcrg" in truth:  # the electrode and the channel's share in series
        truth["rg"] = 1 / truth.pop("gcrg")
    y = -np.ascontiguousarray(table[..., 1:]).view(complex).reshape(len(biases), frequencies, 2, 2)
    return table[0, :, 0], y_to_s(y), truth


def _at_the_probes(f, s, noise, rng):
    """The device behind its pads, the open and the short."""
    return [
        station.noisy(x, noise, rng)
        for x in (station.embed(f, s), station.open_dummy(f), station.short_dummy(f))
    ]


def measure(model, seed=0, *, noise=1e-3, spread=0.0, frequencies=80):
    """A die's de-embedded sweep, and its truth."""
    f, s, truth = transistor(model, seed if spread else 0, spread, frequencies)
    device, *dummies = _at_the_probes(f, s, noise, np.random.default_rng(seed))
    bias = {name: truth[name].to_numpy() for name in truth.columns[:4]}
    return deembed(Sweep(f, device, bias), *(Sweep(f, dummy[None]) for dummy in dummies)), truth


def write_wafer(
    folder, model, dies=2, *, noise=1e-3, spread=0.05, frequencies=80, biases=None, circuit="full"
):
    """Write a wafer folder with its recipe. Returns the truth, a row for each file.

    Ten dies are simulated, and further ones repeat them with other noise.
    """
    folder, truths = Path(folder), []
    for x in range(dies):
        f, s, truth = transistor(model, x % 10, spread, frequencies, biases and tuple(biases))
        device, open_, short = _at_the_probes(f, s, noise, np.random.default_rng(x))
        sources = [f"x{x}_y0/bias_{i:03}.s2p" for i in range(len(s))]
        for source, one, bias in zip(sources, device, truth.iloc[:, :4].to_dict("records"), strict=True):
            station.write_touchstone(folder / source, f, one, bias)
        station.write_touchstone(folder / f"x{x}_y0/open.s2p", f, open_, {})
        station.write_touchstone(folder / f"x{x}_y0/short.s2p", f, short, {})
        truths.append(truth.assign(source=sources, die_x=x, die_y=0))
    keys = {"name": model, "type": MODELS[model], "circuit": circuit}
    keys |= {
        key: f"x{{die_x}}_y{{die_y}}/{name}.s2p"
        for key, name in (("files", "bias_*"), ("open", "open"), ("short", "short"))
    }
    device = "".join(f'{key} = "{value}"\n' for key, value in keys.items())
    (folder / "biasmap.toml").write_text(f'lot = "SPICE"\nwafer = "01"\n\n[[device]]\n{device}')
    return pd.concat(truths, ignore_index=True)
