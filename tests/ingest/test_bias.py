import pytest
from ingest.lab_files import bias, load, read, recipe, touchstone, write

from biasmap.core.errors import DataError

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
    # None of these is a bias.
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
