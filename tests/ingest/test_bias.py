import numpy as np
import pytest
from ingest.lab_files import S, bias, load, read, recipe, touchstone, write

from biasmap.core.errors import DataError
from biasmap.ingest.bias.comments import variables_in
from biasmap.ingest.bias.labels import BIPOLAR, FET
from biasmap.ingest.bias.variables import resolve

BOTH = {"vgs": -0.4, "vds": 3}
THREE = {**BOTH, "ids": 0.03}

COMMENTS = {
    "Vgs = -0.4 V\nVds = 3 V": BOTH,
    "Bias: Vds = 3 V, Vgs = -0.4 V, Ids = 30 mA": THREE,
    "VGS=-400MV VDS=3V IDS=30MA": THREE,
    "Vg(V) = -0.400\nVd(V) = 3.000\nVd(mA) = 30.0": THREE,
    "Vg(V)=-0.4 Vd(V)=3 Vd(mA)=30": THREE,
    "set_Vg(V) = -1.5\nVg(V) = -0.4\nVd(V) = 3": BOTH,
    "Vg = -0.4\nVgs_set = -1.5\nSetVd = 3": BOTH,
    "Vgs = -1.5, Vgs (measured) = -0.4, VdsMeas = 3, Vds = 9": BOTH,
    "Set Vgs = -1.5 V Measured Vgs = -0.4 V Vds = 3 V": BOTH,
    "Vgs = -1.5 V (set)\nVgs = -0.4 V (meas)  Vds = 3": BOTH,
    "VAR Vgs=-0.4\nVAR Vds(real) = 3": BOTH,
    "V_GS: -0.4 V  V_DS: 3 V  I_D: 30 mA": THREE,
    "Vgs:-0.4 Vds:3 Ids:0.03": THREE,
    "Vgs = -0,4 V; Vds = 3,0 V": BOTH,
    "Vgs=-0,4,Vds=3,Id=0,03": THREE,
    "Vgs = −0.4 V | Vds = ３ V | Ids = 30 ㎃": THREE,
    "Vgs = - 0.4 volts @ Vds = +3.": BOTH,
    "Vgs=-.4V_Vds=3V": BOTH,
    "Vgs=-0.4V/Vds=3V": BOTH,
    "Vgs = -4.0D-01 Vds = 3.0E+000": BOTH,
    "NE71083 measured at Vds=3V and Vgs=-0.4V (Ids=30mA)": THREE,
    "Gate voltage [mV]: -400\nDrain Voltage / V = 3\nDrain current in mA = 30": THREE,
    "Vgs = -400 [mV], Vds = 3 [V], Ids_uA = 30000": THREE,
    "Vgs -0.4 V\nVds\t3\nIds,30 mA": THREE,
    "Bias: Vgs -0.4V Vds 3V": BOTH,
    "Vgs(V)  Vds(V)  Ids(mA)\n-0.4  3  30": THREE,
    '{"Vgs": -0.4, "Vds": 3}': BOTH,
    "Vg = 0.1, Vd = 3.5, Vs = 0.5": BOTH,
    "Vgs = -0.4\nVgs = -400 mV\nVds = 3": BOTH,
    "Vds = 3 V 25 C\nVgs = -0.4 V 12:30": BOTH,
    "Vb = 0.9, Vc = 2.1, Ve = 0.1, Ic = 2 mA, Ib = 10 µA": {
        "vbe": 0.8,
        "vce": 2,
        "vcb": 1.2,
        "ic": 2e-3,
        "ib": 1e-5,
    },
    "Vbe = 0.8 V, Vbc = -1.2 V": {"vbe": 0.8, "vce": 2, "vcb": 1.2},
    "Ids = 30 mA\nIds = 30.2 mA": {"ids": 0.03},
    "TEMP = 25": {"temperature": 25},
    "Chuck temperature: -40 °C": {"temperature": -40},
    "T = 300 K": {"temperature": 26.85},
    "Ta=25degC": {"temperature": 25},
    "Vds = 3 V, Idq = 30 mA, Vgsq = -0.4": THREE,
    "VDD = 3 V, IDQ = 30 mA, VGG = -0.4 V": THREE,
    "VCEQ=2V ICQ=5mA": {"vce": 2, "ic": 0.005},
    "Idq = 60 mA, Ids = 30 mA, Vdd = 5 V, Vds = 3 V, Vg = -0.4": THREE,
    "Vgq = -4, Vdq = 28, Idq = 0\nVgs = -0.4, Vds = 3": BOTH,
    "Vg(V) IVg(mA) Vd(V) IVd(mA)\n-0.4 0 3 30": {**THREE, "igs": 0},
    "V(g) = -0.4, V(d) = 3, I(Vd) = 30 mA": THREE,
    "-0.4Vg 3Vd 30mA": THREE,
    "Bias: -400mVgs, 3 Vds, 30 mA Ids": THREE,
    "3 V (Vds), -0.4 V (Vgs)": BOTH,
    "Vgs = -0.4 V\nVds = 3 V, 30 mA": THREE,
    "Vds/Ids = 3V/30mA Vgs = -0.4": THREE,
    "Gate: -0.4 V\nDrain: 3 V, 30 mA": THREE,
    "Gate: V = -0.4\nDrain: V = 3, I (mA) = 30": THREE,
    "Command: Vg=-0.5, Vd=3.1\nResult: Vg=-0.4, Vd=3": BOTH,
    "Set: Vg=-0.5 Vd=3.1 Meas: Vg=-0.4 Vd=3": BOTH,
    "Set Vg=-0.5, Vd=3.1\nMeasured Vg=-0.4, Vd=3": BOTH,
    "Set points\nVg=-0.5\nVd=3.1\nReadings\nVg=-0.4\nVd=3": BOTH,
    "Compliance: Ig = 1 mA, Id = 100 mA\nVg = -0.4, Vd = 3": BOTH,
    "Vgs = -0,4 V; Vds = 3 V; Ids = 1,200 mA": {**BOTH, "ids": 0.0012},
    "Ids = 30 mA (50 % of Idss) Vgs = -0.4 V Vds = 3 V ± 0.1": THREE,
    "Ids = 30 m A Vgs = -0.4 and Vds = 3": THREE,
    "Temp: 77 deg F": {"temperature": 25},
    "Temp = 77 degrees Fahrenheit Vds = 3": {"temperature": 25, "vds": 3},
    "Temp (°F) = 77": {"temperature": 25},
    "Temperature = 77 deg. K Vds = 3": {"temperature": -196.15, "vds": 3},
    "Temperature: 298": {"temperature": 24.85},
    "Temp = 233.15": {"temperature": -40},
    "TempK = 77": {"temperature": -196.15},
    "Vds = 3 V, 25 C": {"vds": 3},
    "Vgs = -0.4 V, 3 V, 30 mA, 77 K": {**THREE, "temperature": -196.15},
    "Vgs=-0.4 (Vp=-1.2) Vds=3": BOTH,
    "Vgs -0.4 V, Ids 0.3 Idss, Vds 3V": BOTH,
    "3 V  30 mA  Vgs = -0.4": THREE,
    "Gate V=-0.4 I=0; Drain V=3 I=30mA": {**THREE, "igs": 0},
    "Temp = 175": {"temperature": 175},
    # None of these is a bias.
    "3V 15mA\nVout = 3": {},  # of which family?
    "Sample 3 Vds 2 V later": {},
    "Vgs = -2 to 0 V\nVds = 0..5\nVg: -1:0.1:0\nVd = 1, 2, 3": {},
    "Vgs = -2 V to 0 V\nVds = 1V-5V\nVg = -1 ~ 0": {},
    "Vgs step = 0.1\nVds_max = 5\nMax Vds = 5\nCompliance Ig = 1 mA\nIdss = 60 mA": {},
    "Ids = 100 mA/mm\nId (mA/mm) = 100\nVgs = n/a\nVds =\nIg = 9.91E37": {},
    "Wafer ID: 12\nDevice ID = 3.1\nID: 17\nt = 100\nNoise temp = 290": {},
    "Date: 2024-01-02 12:30:00\nFile: C:\\data\\vg1.s2p\nColumn 1: frequency": {},
}


@pytest.mark.parametrize("comments", COMMENTS)
def test_bias_in_comments(tmp_path, comments):
    assert bias(read(tmp_path, touchstone(comments=comments.split("\n")))) == [COMMENTS[comments]]


@pytest.mark.parametrize("encoding", ["cp1252", "cp949", "cp932", "utf-16-le", "utf-16-be", "utf-32"])
def test_units_survive_the_encoding(tmp_path, encoding):
    micro = "µ" if encoding == "cp1252" else "μ"
    text = touchstone(comments=[f"Ids = 30 {micro}A", "Temp = 25 °C"])
    assert bias(read(tmp_path, text.encode(encoding))) == [{"ids": 3e-5, "temperature": 25}]


@pytest.mark.parametrize(
    "comment",
    [
        "Vgs = -0.5",
        "Vds = 3x",
        "Ids = 1'200 mA",
        "Vds = 1.2.3",
        "Vds = 1,200 mV",
        "Vds = 1 200 mV",
        "Ids = 30 æA",
        "Ids = 3 V",
        "Vds = ?3",
        "Vds = 1p5",
    ],
)
def test_unclear_bias_is_refused_with_its_line(tmp_path, comment):
    with pytest.raises(DataError, match="line 2"):
        read(tmp_path, touchstone(comments=["Vgs = -0.4", comment]))


def test_names_win_over_usual_names(tmp_path):
    text = touchstone(comments=["Vg = 9, SMU1 out = -0.4, I2 (mA) = 30", "V2 = 3 V"])
    assert bias(read(tmp_path, text, names={"vgs": "smu1 OUT", "vds": "V2", "ids": "I2"})) == [THREE]


def of_a_die(folder, comments, kind="hemt", keys="", s=S):
    files = {
        "a.s2p": touchstone(s, comments=comments.split("\n")),
        "biasmap.toml": recipe(f'files = "*.s2p"\n{keys}', kind),
    }
    dies, rejects = load(write(folder, files))
    assert not rejects
    return bias(dies[0, 0].sweep)[0]


@pytest.mark.parametrize(
    "comments",
    [
        "sample transistor\n3V 15mA",
        "Bias: 3 V, 15 mA",
        "QX-210 @ 3.0V/15mA",
        "S-parameters at 15 mA and 3 V, common source",
        "qx210_3V_15mA",
        "QX210-3V-15mA",
        "QX210 - 3 V - 15 mA",
        "3v15ma\nMaximum ratings: 5 V, 100 mA\nHeater 12 V 2 A",
        "V_out = 3\nI_out = 0.015",
        "Output voltage: 3 V\nOutput current: 15 mA",
        "Port 2: V=3 I=0.015",
        "Port 2 bias: 3 V 15 mA",
    ],
)
def test_the_type_says_what_the_output_is(tmp_path, comments):
    assert of_a_die(tmp_path, comments) == {"vds": 3, "ids": 0.015}
    assert of_a_die(tmp_path, comments, "hbt") == {"vce": 3, "ic": 0.015}


def variables(comments):
    return variables_in(enumerate(comments.split("\n"), 1))


def test_values_by_port_follow_swapped_ports():
    found = resolve(variables("Port 1: 3 V, 15 mA\nPort 2: -0.4 V"), FET, {}, swapped=True)
    assert found == {"vgs": -0.4, "vds": 3, "ids": 0.015}


@pytest.mark.parametrize(
    "comment",
    [
        *(f"Ids = {share}" for share in ("0.3 Idss", "0.4Idss", "30% Idss", "30 % of Idss", "0.5*IDSS")),
        *(f"Ids = {share}" for share in ("0.5 x Idss", "1/2 Idss", "Idss/2", "0.2 Imax", "25 percent")),
        *(
            f"Ids={each}"
            for each in ("100 mA / mm", "100 mA per mm", "100 (mA/mm)", "0.1 A·mm-1", "5 mA/finger")
        ),
        *(f"Ids={each}" for each in ("1,200 mA", "1,200", "~20 mA", "2 x 10 mA", "0.03 +/- 0.01 mA", "30")),
        *("Vgs = 0.5 Vp", "Vgs = 0.2 V above Vth", "Vgs = 0.2 V + Vt", "Vgs = -400"),
        *("Temp = 77", "Temp = 250"),
    ],
)
@pytest.mark.parametrize("form", ["Vds = 3 V, {}", "{} Vds=3V"])
def test_a_doubtful_value_is_left_out_and_told(comment, form):
    doubts = []
    assert resolve(variables(form.format(comment)), FET, {}, doubts) == {"vds": 3}
    assert ["left empty" in doubt for doubt in doubts] == [True]


def amplifier(gm):
    """S of a bare transconductance."""
    return np.tile([[1, 0], [-100 * gm, 1]], (3, 1, 1))


def test_a_current_without_a_unit_must_suit_the_transistor():
    header, doubts = variables("V_out= 2\nI_out= 0.5\nV_in= 0.79\nI_in= 0.004"), []
    voltages = {"vbe": 0.79, "vce": 2}
    assert resolve(header, BIPOLAR, {}, s=amplifier(5)) == {**voltages, "ic": 0.5, "ib": 0.004}
    assert resolve(header, BIPOLAR, {}, doubts, s=amplifier(0.5e-3 / 0.026)) == voltages
    assert 'names = { ic = "I_out (mA)" }' in doubts[0]


@pytest.mark.parametrize("stated", ["I_out (mA)", "i_out [mA]", "I_out in mA", "I_out/mA"])
def test_names_state_a_unit_that_the_file_leaves_out(tmp_path, stated):
    keys = f'names = {{ ic = "{stated}", temperature = "TEMP (K)" }}'
    assert of_a_die(tmp_path, "I_out = 4\nTEMP = 77", "hbt", keys) == {"ic": 0.004, "temperature": -196.15}
    assert of_a_die(tmp_path, "I_out = 4 uA", "hbt", keys) == {"ic": 4e-6}


@pytest.mark.parametrize(
    ("comments", "theirs", "vgs"),
    [
        ("Quiescent command: Ux=-2.6, Ub=20\nQuiescent point: Ux=-2.59, Ub=19.9", "Ux", -2.59),
        ("Quiescent command: Ux=-2.6, Ub=20\nQuiescent point: Ux=-2.59, Ub=19.9", "command Ux", -2.6),
        ("Measured Ux = -2.59\nSet Ux = -2.6", "Ux", -2.59),
        ("Ux (meas) = -2.59\nUx (set) = -2.6", "Ux set", -2.6),
    ],
)
def test_names_choose_between_a_set_point_and_a_reading(comments, theirs, vgs):
    assert resolve(variables(comments), FET, {"vgs": theirs}) == {"vgs": vgs}


PLACES = {
    "Row = 4\nColumn = -3": (-3, 4),
    "Row 4 Col -3": (-3, 4),
    "Die X=-3 Y=4": (-3, 4),
    "Die: x=-3, y=4": (-3, 4),
    "DieX: -3.000\nDieY: 4.000": (-3, 4),
    'CHIP "(-3.4)"': (-3, 4),
    "Die = (-3, 4) Vds = 3": (-3, 4),
    "Die: -3,4": (-3, 4),
    "Die: R4C3": (3, 4),
    "Die X3Y4": (3, 4),
    "Row = 4": (0, 4),
    "X = 12500.5, Y = -3000\nDie size = 3 x 4\nChip: NE71083\nChip = 2x50\nDie: 3.5 mm": (0, 0),
}


@pytest.mark.parametrize("comments", PLACES)
def test_die_in_comments(tmp_path, comments):
    files = {"a.s2p": touchstone(comments=comments.split("\n")), "biasmap.toml": recipe('files = "*.s2p"')}
    assert list(load(write(tmp_path, files))[0]) == [PLACES[comments]]


@pytest.mark.parametrize(
    "comments",
    ["Lot: A-1.2 Wafer ID: 07 Row: 1", 'LOT "A-1.2"\nWafer #07', "Lot No. = A-1.2; Wafer=07 Operator=JS"],
)
def test_lot_and_wafer_in_comments_stay_text(tmp_path, comments):
    files = {
        "a.s2p": touchstone(comments=comments.split("\n")),
        "biasmap.toml": recipe('files = "*.s2p"', top=""),
    }
    (die,) = load(write(tmp_path, files))[0].values()
    assert (die.job.lot, die.job.wafer) == ("A-1.2", "07")


def test_the_path_wins_and_the_rest_is_completed(tmp_path):
    files = {
        "vce2.s2p": touchstone(comments=["Vce = 1.9", "Vce = 1.8", "Vbe = 1.3", "Ic = 12 mA"]),
        "biasmap.toml": recipe('files = "vce{vce}.s2p"\nemitter_area_um2 = 120', "hbt"),
    }
    expected = {"vce": 2, "vbe": 1.3, "vcb": 0.7, "ic": 0.012, "jc": 1e8}
    assert bias(load(write(tmp_path, files))[0][0, 0].sweep) == [pytest.approx(expected, rel=1e-12, abs=0)]
