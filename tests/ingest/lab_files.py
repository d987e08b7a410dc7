"""Writers for the four formats that share no code with the readers, and folders made of their files."""

import numpy as np

from biasmap.devices import DEVICE_TYPES
from biasmap.ingest import load_die, load_recipe, plan_folder, read_file

F = np.linspace(1e9, 12e9, 12)
ENTRIES = ((0, 0), (0, 1), (1, 0), (1, 1))


def some_s(seed=0, count=F.size):
    rng = np.random.default_rng(seed)
    return (rng.uniform(-0.6, 0.6, (count, 2, 2)) + 1j * rng.uniform(-0.6, 0.6, (count, 2, 2))) * [
        [1, 0.1],
        [4, 1],
    ]


S = some_s()


def from_y(y):
    return (np.eye(2) - 50 * y) @ np.linalg.inv(np.eye(2) + 50 * y)


def pi(c1, c2, c12, gm=0.0, g1=0.0, g2=0.0, f=F):
    """The Y of a π network."""
    jw = 2j * np.pi * f
    y = [[g1 + jw * (c1 + c12), -jw * c12], [gm - jw * c12, g2 + jw * (c2 + c12)]]
    return np.moveaxis(np.array(y), -1, 0)


def fet(gm=0.05, cgs=200e-15):
    return from_y(pi(cgs, 40e-15, 25e-15, gm, g2=2e-3))


def bipolar(ic=4e-3):
    return from_y(pi(400e-15, 20e-15, 30e-15, ic / 0.026, g1=ic / 0.026 / 120, g2=1e-4))


OPEN = from_y(pi(25e-15, 22e-15, 2e-15))
SHORT = from_y(np.linalg.inv(np.multiply.outer(1 + 2j * np.pi * F * 20e-12, [[1.2, 0.2], [0.2, 1.3]])))


def halves(z, form="RI"):
    if form == "RI":
        return [z.real, z.imag]
    return [20 * np.log10(abs(z)) if form == "DB" else abs(z), np.angle(z, deg=True)]


def rows(f, m, form="RI", order=ENTRIES, number="{:.12e}".format, gap=" ", extra=()):
    numbers = (
        [x, *extra, *(h for e in order for h in halves(one[e], form))] for x, one in zip(f, m, strict=True)
    )
    return [gap.join(map(number, row)) for row in numbers]


def touchstone(s=S, f=F, comments=(), options="# Hz S RI R 50", **style):
    data = rows(f, s, order=((0, 0), (1, 0), (0, 1), (1, 1)), **style)
    return "\n".join([*(f"! {comment}" for comment in comments), options, *data, ""])


def mdm(points, f=F, values=(), number="{:.12e}".format, gap=" "):
    """`points` are pairs of variables and S, as in the other writers."""
    lines = [
        "! VERSION = 6.00",
        "BEGIN_HEADER",
        " ICCAP_INPUTS",
        f"  freq F LIST 1 {len(f)}",
        " ICCAP_OUTPUTS",
    ]
    lines += ["  S S G D GROUND NWA M", " ICCAP_VALUES", *values, "END_HEADER"]
    titles = " ".join(f"{part}:S({i + 1},{j + 1})" for i, j in ENTRIES for part in "RI")
    for variables, s in points:
        lines += ["BEGIN_DB", *(f" ICCAP_VAR {name} {number(value)}" for name, value in variables.items())]
        lines += [f" #freq {titles}", *rows(f, s, number=number, gap=gap), "END_DB", ""]
    return "\n".join(lines)


def mdif(points, f=F, number="{:.12e}".format, gap=" "):
    lines = []
    titles = " ".join(f"S[{i + 1},{j + 1}](complex)" for i, j in ENTRIES)
    for variables, s in points:
        lines += [f"VAR {name}(real) = {number(value)}" for name, value in variables.items()]
        lines += ["BEGIN sweep", f"% freq(real) {titles}", *rows(f, s, number=number, gap=gap), "END", ""]
    return "\n".join(lines)


def citi(points, f=F, number="{:.12e}".format, gap=","):
    """The points' first variable is swept, and the others are data arrays."""
    swept, *others = points[0][0]
    lines = ["CITIFILE A.01.00", "NAME DATA", f"VAR {swept} MAG {len(points)}", f"VAR freq MAG {len(f)}"]
    lines += [f"DATA S[{i + 1},{j + 1}] RI" for i, j in ENTRIES] + [f"DATA {name} MAG" for name in others]
    for values in ([variables[swept] for variables, _ in points], f):
        lines += ["VAR_LIST_BEGIN", *map(number, values), "VAR_LIST_END"]
    for i, j in ENTRIES:
        lines += ["BEGIN", *(gap.join(map(number, halves(z))) for _, s in points for z in s[:, i, j]), "END"]
    for name in others:
        lines += ["BEGIN", *(number(variables[name]) for variables, _ in points for _ in f), "END"]
    return "\n".join([*lines, ""])


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def read(folder, content, name="dut.s2p", names=None):
    return read_file(write(folder, {name: content}) / name, names)


def recipe(keys, kind="hemt", top='lot = "L"\nwafer = "01"'):
    return f'{top}\n[[device]]\nname = "dut"\ntype = "{kind}"\n{keys}\n'


def plan(folder):
    return plan_folder(folder, load_recipe(folder / "biasmap.toml", DEVICE_TYPES))


def load(folder):
    """Each die's data, and all rejects."""
    planned = plan(folder)
    dies = [load_die(job) for job in planned.jobs]
    return {die.job.die: die for die in dies}, [*planned.rejects, *(r for die in dies for r in die.rejects)]


def bias(sweep):
    return [{k: v[n] for k, v in sweep.bias.items() if not np.isnan(v[n])} for n in range(len(sweep))]


def assert_same(sweep, s=S, f=F, point=0, rtol=1e-9):
    np.testing.assert_allclose(sweep.point(point)[0], f, rtol=1e-12, atol=0)
    np.testing.assert_allclose(sweep.point(point)[1], s, rtol=rtol, atol=0)
