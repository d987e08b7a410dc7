"""What `biasmap init` makes of other people's names, and of the data behind them."""

import tomllib

import numpy as np
import pytest
from ingest.lab_files import (
    OPEN,
    SHORT,
    F,
    bias,
    bipolar,
    fet,
    from_y,
    mdm,
    pi,
    plan,
    rows,
    touchstone,
    write,
)

from biasmap.core.errors import UsageError
from biasmap.demo import write_wafer
from biasmap.ingest import load_die, read_file
from biasmap.ingest.draft import draft_recipe
from biasmap.pipeline.drafting import try_recipe

FET, AN_OPEN, A_SHORT = touchstone(fet()), touchstone(OPEN), touchstone(SHORT)


def init(folder, files, trial=None):
    """The drafted devices, and what was said."""
    draft = draft_recipe(write(folder, files), trial)
    write(folder, {"biasmap.toml": draft.text})
    return tomllib.loads(draft.text)["device"], "\n".join(draft.guesses)


def points(folder):
    """By file: its device, die, site and retest; and its bias."""
    found = {}
    for die in map(load_die, plan(folder).jobs):
        assert not die.rejects
        for n, own in enumerate(bias(die.sweep)):
            place = die.job.device.name, die.job.die, die.sweep.site[n], die.sweep.retest[n] or 0
            found[die.sweep.source[n]] = place, own
    return found


NAMES = {
    "npn_vce_1_8_v_ic_4ma": {"vce": 1.8, "ic": 0.004},
    "QY640_w_noise_VCE_2_5_V_IC_5_0mA": {"vce": 2.5, "ic": 0.005},
    "fet_vgs_m0_4V_vds_3_3V": {"vgs": -0.4, "vds": 3.3},
    "vg0_85_vd1_5": {"vgs": 0.85, "vds": 1.5},
    "QY420-VCE-2V-IC-5mA": {"vce": 2, "ic": 0.005},
    "hemt_4x75_2Vd_12mA": {"vds": 2, "ids": 0.012},
    "hemt_2.5Vds_12mAId_001": {"vds": 2.5, "ids": 0.012},
    "hemt_-0.6Vg_2Vd": {"vgs": -0.6, "vds": 2},
    "m600mVgs_2p5Vds_25C": {"vgs": -0.6, "vds": 2.5, "temperature": 25},
    "fet 3V Vd -0.5V Vg": {"vgs": -0.5, "vds": 3},
    "npn_2Vce_5mA": {"vce": 2, "ic": 0.005},
    "fet-0.6Vg_2Vd": {"vds": 2},
    "fet_vg-0.2_vd1_77K": {"vgs": -0.2, "vds": 1, "temperature": -196.15},
    "4.2K/fet_vd1": {"vds": 1, "temperature": -268.95},
    "Temp296/fet_vd1": {"vds": 1, "temperature": 22.85},
    "phemt31_2V_10mA": {"vds": 2, "ids": 0.01},
    "phemt31-3V-60mA": {"vds": 3, "ids": 0.06},
    "fet_2p7v15ma": {"vds": 2.7, "ids": 0.015},
    "fet_3V3_7.5mA": {"vds": 3.3, "ids": 0.0075},
    "bjt 5mA 2V": {"vce": 2, "ic": 0.005},
    "npn_2V_500uA": {"vce": 2, "ic": 5e-4},
    "fet_-0.5V_3V_20mA": {"vgs": -0.5, "vds": 3, "ids": 0.02},
    "fet_vg0_3V_10mA": {"vgs": 0, "vds": 3, "ids": 0.01},
    "pnp_-2V_-5mA": {"vce": -2, "ic": -0.005},
    "fet_vd3_10mA": {"vds": 3, "ids": 0.01},
    "gan_Vdd28V_Idq100mA": {"vds": 28, "ids": 0.1},
    "npn_vce2_ib_20uA": {"vce": 2, "ib": 2e-5},
    # What may mean two things is left out.
    "fet_3V": {},
    "fet_1_8V_5mA": {"ids": 0.005},
    "npn_vce_1_8": {},
    "npn_vce2_ic5": {"vce": 2},
    "fet_vd3_ids0.3Idss": {"vds": 3},
    "fet_vd3_id100mA_mm": {"vds": 3},
    "fet_vd3_Idss60mA": {"vds": 3},
    "fet_10V_100mApmm": {},
}


@pytest.mark.parametrize("name", NAMES)
def test_the_bias_in_a_name(tmp_path, name):
    init(tmp_path, {f"{name}.s2p": FET})
    ((place, found),) = points(tmp_path).values()
    assert (place[1], found) == ((0, 0), NAMES[name])


@pytest.mark.parametrize(
    "names",
    [("V_in", "I_in", "V_out", "I_out"), ("V1", "I1", "V2", "I2"), ("SMU1_V", "SMU1_I", "SMU2_V", "SMU2_I")],
)
@pytest.mark.parametrize("ib_scale", [1e3, 1e6])
def test_a_supplys_header_gives_the_type_and_its_data_the_unit(tmp_path, names, ib_scale):
    def file(ic):
        values = (0.8, ic / 100 * ib_scale, 2, ic * 1e3)
        return touchstone(
            bipolar(ic), comments=[f"VAR {n}= {v:.4f}" for n, v in zip(names, values, strict=True)]
        )

    init(tmp_path, {"p0.s2p": file(0.5e-3), "p1.s2p": file(8e-3)})
    expected = [{"vbe": 0.8, "vce": 2, "vcb": 1.2, "ic": ic, "ib": ic / 100} for ic in (0.5e-3, 8e-3)]
    assert [own for _, own in points(tmp_path).values()] == [
        pytest.approx(e, rel=1e-9, abs=0) for e in expected
    ]


def test_an_input_that_conducts_is_a_base(tmp_path):
    devices, _ = init(tmp_path, {"a/2V_4mA.s2p": touchstone(bipolar()), "bb/2V_4mA.s2p": FET})
    assert [(d["type"], d["files"]) for d in devices] == [
        ("hbt", "a/{vce}_{ic}.s2p"),
        ("hemt", "bb/{vds}_{ids}.s2p"),
    ]


@pytest.mark.parametrize(
    "names",
    [
        ("QX410_vd2_vg0", "QX410_vd2_vg1", "QX735E_vd3_vg0", "QX735E_vd3_vg1"),
        ("QX410_2V_5mA", "QX410_2V_9mA", "QX420_2V_5mA", "QX420_2V_9mA"),
        ("QX410_2V_5mA", "QX410_2V_9mA", "QX420_3V_5mA", "QX420_3V_9mA"),
        ("QYZ-34143_2V_5mA", "QYZ-34143_2V_9mA", "QYZ-54143_3V_5mA", "QYZ-54143_3V_9mA"),
        ("2SQ3356/2V_5mA", "2SQ3356/2V_9mA", "2SQ3357/2V_5mA", "2SQ3357/2V_9mA"),
        ("fet_2x50_vg0", "fet_2x50_vg1", "fet_4x50_vg2", "fet_4x50_vg3"),
    ],
)
def test_two_parts_are_two_devices(tmp_path, names):
    init(tmp_path, {f"{name}.s2p": FET for name in names})
    a, b, c, d = (points(tmp_path)[f"{name}.s2p"][0] for name in names)
    assert (a == b, c == d, a[0] != c[0], a[1:], c[1:]) == (
        True,
        True,
        True,
        ((0, 0), None, 0),
        ((0, 0), None, 0),
    )


def test_files_of_more_ports_stay_out_of_the_template(tmp_path):
    devices, said = init(tmp_path, {"fet_vg0.s2p": FET, "fet_vg1.s4p": "# GHz S RI R 50\n1" + " 0" * 32})
    assert ([device["files"] for device in devices], "4-port" in said) == (["fet_vg{vgs}.s2p"], True)


def test_a_running_number_is_no_part(tmp_path):
    devices, _ = init(
        tmp_path, {f"fet{n}.s2p": touchstone(fet(), comments=[f"Vg = {n / 100}"]) for n in range(97, 104)}
    )
    assert [device["files"] for device in devices] == ["fet*.s2p"]


DC = "BEGIN_HEADER\nEND_HEADER\nBEGIN_DB\n#vd id\n0 0\n0.1 0.05\n0.2 0.1\nEND_DB\n"
INDUCTOR = from_y(np.multiply.outer(1 / (2 + 2j * np.pi * F * 1e-9), [[1, -1], [-1, 1]]))


def of_wafer(s, wafer, celsius=25):
    return mdm([({}, s)], values=[f'WAFER "{wafer}"', f'TEMP "{celsius}"'])


DUMMIES = {  # beside fet_vg0_vd3.mdm, of wafer 5 at 25 °C
    "a transistor called open": ({"fet_open_vg0.s2p": FET, "07_OPEN.s2p": AN_OPEN}, {"open": "07_OPEN.s2p"}),
    "and no real one": ({"fet_open_channel.s2p": FET}, {}),
    "a short gate": ({"short_gate/vg0.s2p": FET, "cal/short.s2p": A_SHORT}, {"short": "cal/short.s2p"}),
    "a DC file": ({"short_1.mdm": DC, "short_2.mdm": of_wafer(SHORT, 5)}, {"short": "short_2.mdm"}),
    "another wafer": (
        {
            "open_1.mdm": of_wafer(OPEN, 4),
            "cal/open_2.mdm": of_wafer(OPEN, "W05"),
            "short.mdm": of_wafer(SHORT, 4),
        },
        {"open": "cal/open_2.mdm"},
    ),
    "another wafer by name": ({"open_w04.s2p": AN_OPEN, "open_w05.s2p": AN_OPEN}, {"open": "open_w05.s2p"}),
    "another temperature": (
        {"open.mdm": of_wafer(OPEN, 5, 125), "open_room.mdm": of_wafer(OPEN, 5, 27)},
        {"open": "open_room.mdm"},
    ),
    "swapped": ({"open.s2p": A_SHORT, "short.s2p": AN_OPEN}, {"open": "short.s2p", "short": "open.s2p"}),
    "unnamed": (
        {"dummy_a.s2p": A_SHORT, "dummy_b.s2p": AN_OPEN},
        {"open": "dummy_b.s2p", "short": "dummy_a.s2p"},
    ),
    "a pad alone": ({"pad.s2p": AN_OPEN}, {"open": "pad.s2p"}),
    "a pad as well": (
        {"pad.s2p": touchstone(from_y(pi(1e-14, 1e-14, 1e-16))), "open.s2p": AN_OPEN, "short.s2p": A_SHORT},
        {"pad": "pad.s2p", "open": "open.s2p", "short": "short.s2p", "deembed": "pad-open-short"},
    ),
}


@pytest.mark.parametrize("case", DUMMIES)
def test_a_dummy_is_what_its_data_say(tmp_path, case):
    files, expected = DUMMIES[case]
    devices, _ = init(tmp_path, files | {"fet_vg0_vd3.mdm": of_wafer(fet(), 5)})
    (device,) = (device for device in devices if "fet_vg{vgs}_vd{vds}.mdm" in device["files"])
    assert {key: device[key] for key in ("pad", "open", "short", "deembed") if key in device} == expected
    assert {path for path, text in files.items() if text == FET} < points(tmp_path).keys()


def test_one_dies_bad_dummy_founds_no_device(tmp_path):
    files = {
        f"x{x}_y0/{name}.s2p": text for x in range(3) for name, text in (("vg0", FET), ("open", AN_OPEN))
    }
    devices, said = init(tmp_path, files | {"x1_y0/open.s2p": FET})
    assert (len(devices), "x1_y0/open.s2p is named like" in said) == (1, True)


def test_a_passive_is_a_twoport(tmp_path):
    devices, _ = init(tmp_path, {"hemt.s2p": FET, "hemt_coil.s2p": touchstone(INDUCTOR), "open.s2p": AN_OPEN})
    assert [(d["type"], d["files"], d["open"]) for d in devices] == [
        ("hemt", "hemt.s2p", "open.s2p"),
        ("twoport", "hemt_coil.s2p", "open.s2p"),
    ]


@pytest.mark.parametrize(
    ("name", "comments"),
    [
        ("corr_OPEN_fet_vg0", []),
        ("deembedded/fet_vg0", []),
        ("fet_vg0_deemb", []),
        ("b/vg0", ["De-embedded data"]),
    ],
)
def test_de_embedded_copies_get_no_dummies(tmp_path, name, comments):
    files = {"fet_vg0.s2p": touchstone(fet(), comments=["not de-embedded"]), "open.s2p": AN_OPEN}
    init(tmp_path, files | {f"{name}.s2p": touchstone(fet(), comments=comments)})
    dummies = {job.measurements: "open" in job.dummies for job in plan(tmp_path).jobs}
    assert dummies == {("fet_vg0.s2p",): True, (f"{name}.s2p",): False}


@pytest.mark.parametrize(("raw", "clean"), [("S", "S_deemb"), ("S_raw", "Sdeemb"), ("S", "s_de_embedded")])
@pytest.mark.parametrize("dummies", [{}, {"open.s2p": AN_OPEN}, {"open.s2p": AN_OPEN, "short.s2p": A_SHORT}])
def test_a_de_embedded_matrix_serves_where_dummies_lack(tmp_path, raw, clean, dummies):
    titles = [f"{p}:{name}({i},{j})" for name in (raw, clean) for i in "12" for j in "12" for p in "RI"]
    data = [
        f"{a} {b.partition(' ')[2]}" for a, b in zip(rows(F, fet(cgs=3e-13)), rows(F, fet()), strict=True)
    ]
    text = "\n".join(["BEGIN_DB", "ICCAP_VAR vg 0", f"#freq {' '.join(titles)}", *data, "END_DB", ""])
    init(tmp_path, {"fet.mdm": text, **dummies})
    (die,) = map(load_die, plan(tmp_path).jobs)
    assert bool(die.open) == (len(dummies) == 2)
    np.testing.assert_allclose(die.sweep.s[0], fet(cgs=3e-13) if die.open else fet(), rtol=1e-9, atol=0)


RETESTS = [
    ("x{x}_y0/vg{v}", ["retest/x{x}_y0/vg{v}", "retest2/x{x}_y0/vg{v}", "retest10/x{x}_y0/vg{v}"]),
    ("x{x}_y0/vg{v}", ["x{x}_y0/Re-Test/vg{v}"]),
    ("x{x}_y0/vg{v}", ["x{x}_y0_redo/vg{v}"]),
    ("x{x}_y0/vg{v}", ["x{x}_y0/vg{v}_retest_1", "x{x}_y0/vg{v}_retest_2"]),
    ("x{x}_y0/vg{v}", ["remeasured 2024-03-01/x{x}_y0/vg{v}"]),
    ("x{x}_y0/vg{v}", ["x{x}_y0/vg{v}_r2"]),
    ("x{x}_y0/vg{v}", ["x{x}_y0/vg{v} (repeat)"]),
    ("x{x}_y0_vg{v}", ["x{x}_y0_retry_vg{v}"]),
    ("x{x}_y0_vg{v}", ["rerun_x{x}_y0_vg{v}"]),
    ("x{x}_y0/try1/vg{v}", ["x{x}_y0/try2/vg{v}"]),
]


@pytest.mark.parametrize(("first", "later"), RETESTS)
def test_retests(tmp_path, first, later):
    expected = {
        f"{name.format(x=x, v=v)}.s2p": (("hemt", (x, 0), None, count), {"vgs": v})
        for count, name in enumerate([first, *later])
        for x in ((1,) if count else (0, 1))
        for v in (-0.5, 0)
    }
    init(tmp_path, dict.fromkeys(expected, FET))
    assert points(tmp_path) == expected


def test_a_retests_dummy_is_drafted_too(tmp_path):
    files = {
        f"{at}/{name}.s2p": s
        for at in ("x0_y0", "retest/x0_y0")
        for name, s in (("vg0", FET), ("open", AN_OPEN))
    }
    (device,), _ = init(tmp_path, files)
    assert device["open"] == ["x{die_x}_y{die_y}/open.s2p", "retest/x{die_x}_y{die_y}/open.s2p"]


@pytest.mark.parametrize(
    ("name", "dummy", "sites"),
    [
        ("x{x}_y0/{s}/vg{v}", "x{x}_y0/dummies/open", "ABC"),
        ("x{x}_y0/{s}/vg{v}", "x{x}_y0/{s}/open", ("dut1", "dut2")),
        ("x{x}_y0/site{s}/vg{v}", "x{x}_y0/open_site{s}", "12"),
        ("x{x}_y0_{s}_vg{v}", "x{x}_y0_open", ("left", "right")),
        ("Site_{s}/R0C{x}/vg{v}", "open", "AB"),
    ],
)
def test_sites(tmp_path, name, dummy, sites):
    places = [{"x": x, "s": s, "v": v} for x in (0, 1) for s in sites for v in (-0.5, 0)]
    expected = {
        f"{name.format(**p)}.s2p": (("hemt", (p["x"], 0), p["s"], 0), {"vgs": p["v"]}) for p in places
    }
    opens = {f"{dummy.format(**place)}.s2p": AN_OPEN for place in places}
    init(tmp_path, dict.fromkeys(expected, FET) | opens)
    assert points(tmp_path) == expected
    assert {file.path for job in plan(tmp_path).jobs for file in job.dummies["open"]} == opens.keys()


def test_transistors_of_two_sizes_are_no_sites(tmp_path):
    devices, _ = init(tmp_path, {"x0_y0/A/vg0.s2p": FET, "x0_y0/B/vg0.s2p": touchstone(fet(0.1, 400e-15))})
    assert [device["name"] for device in devices] == ["A", "B"]


@pytest.mark.parametrize(
    ("files", "advice"),
    [
        ({"w05.tar.gz": "x"}, "w05.tar.gz. Unpack"),
        ({"a.s3p": "# GHz S RI R 50\n1" + " 0" * 18}, "3-port"),
        ({"open.s2p": AN_OPEN}, "only dummies"),
    ],
)
def test_a_folder_without_measurements_is_told_what_it_holds(tmp_path, files, advice):
    with pytest.raises(UsageError, match=advice):
        init(tmp_path, files)


@pytest.fixture
def wafer(tmp_path):
    """A function that passes a one-die wafer's S through a change, and gives the drafted device."""
    truth = write_wafer(tmp_path, ("hemt",), dies=1, frequencies=60, biases=6)
    (tmp_path / "biasmap.toml").unlink()

    def drafted(change, dummies_too=False):
        for path in tmp_path.rglob("*.s2p") if dummies_too else map(tmp_path.joinpath, truth.source):
            f, s = read_file(path).point(0)
            path.write_text(touchstone(change(f, s), f))
        return init(tmp_path, {}, try_recipe)[0][0]

    return drafted


def test_the_trial_swaps_ports_and_keeps_a_circuit_that_fits(wafer):
    device = wafer(lambda f, s: s[:, ::-1, ::-1], dummies_too=True)
    assert {key: device[key] for key in ("swap_ports", "circuit", "band_ghz") if key in device} == {
        "swap_ports": True
    }


def test_the_trial_finds_the_band_below_a_roll_off(wafer):
    top = []

    def rolled_off(f, s):
        top.append(f[-1] / 1e9)
        return s * np.exp(-((f / f[-1]) ** 4) * (1 + 3j))[:, None, None]

    device = wafer(rolled_off)
    assert (device["circuit"], "swap_ports" in device) == ("full", False)
    assert 0.2 < device["band_ghz"][1] / top[0] <= 0.7
