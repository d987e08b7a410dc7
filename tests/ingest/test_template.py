import unicodedata

import pytest

from biasmap.core.errors import DataError
from biasmap.ingest.recipe.template import compile_template, nearest_paths


@pytest.mark.parametrize(
    ("template", "path", "expected"),
    [
        ("vg{vgs}.s2p", "vgm1p5.s2p", {"vgs": -1.5}),
        ("vg{vgs}.s2p", "VGN1.5V.S2P", {"vgs": -1.5}),
        ("vg{vgs}.s2p", "vgp0p5.s2p", {"vgs": 0.5}),
        ("vg{vgs}.s2p", "vg1V8.s2p", {"vgs": 1.8}),
        ("vg{vgs}.s2p", "vg-400mV.s2p", {"vgs": -0.4}),
        ("vg{vgs}.s2p", "vg10mA.s2p", None),
        ("vg{vgs}vd{vds}.s2p", "vg1vd3v.s2p", {"vgs": 1, "vds": 3}),
        ("ib{ib}.s2p", "ib10mA.s2p", {"ib": 0.01}),
        ("ib{ib}.s2p", "ib2p5µA.s2p", {"ib": 2.5e-6}),
        ("ib{ib}.s2p", "ib1e-05.s2p", {"ib": 1e-5}),
        ("ib{ib}mA.s2p", "ib10mA.s2p", {"ib": 0.01}),
        ("ib{ib}_uA_*", "ib10_uA_x", {"ib": 1e-5}),
        ("vg{vgs}mVvd{vds}mV.s2p", "vg-400mVvd3000mV.s2p", {"vgs": -0.4, "vds": 3}),
        ("vg{vgs}m", "vg500m", {"vgs": 0.5}),
        ("ib{ib}*.s2p", "ib0.1new.s2p", {"ib": 0.1}),
        ("{vgs}m{vds}.s2p", "1m2.s2p", {"vgs": 1, "vds": 2}),
        ("*{vds}.s2p", "dut12.5.s2p", {"vds": 12.5}),
        ("T{temperature}/*", "Tm40C/a", {"temperature": -40}),
        ("{temperature}K/*", "300K/a", {"temperature": 26.85}),
        ("{die_x}-{die_y}/*", "-1--02/a", {"die_x": -1, "die_y": -2}),
        ("{die_x}_*.s2p", "07_a_1.s2p", {"die_x": 7}),
        ("{lot}/W{wafer}/*", "A.1/w02/a", {"lot": "A.1", "wafer": "02"}),
        ("*.s2p", "sub/a.s2p", None),
        ("./**/a.s2p", "a.s2p", {}),
        ("data/**", "data/b/a.s2p", {}),
        ("[1] 측정/é*.s2p", unicodedata.normalize("NFD", "[1] 측정/É1.s2p"), {}),
        ("*a" * 30 + "b", "a" * 250, None),
    ],
)
def test_match(template, path, expected):
    assert compile_template(template).match(path) == expected


def test_a_repeated_field_must_agree():
    template = compile_template("x{die_x}/d{die_x}.s2p")
    assert template.match("x1/d01.s2p") == {"die_x": 1}
    with pytest.raises(DataError, match="both 1 and 2"):
        template.match("x1/d2.s2p")


def test_nearest_paths_put_the_likeliest_first():
    paths = ["notes.txt", "x0_y0/open.s2p", "x0_y0/Vg-1_Vd3.s2p", "x0_y0/Vg0_Vd3.s2p"]
    assert nearest_paths("x{die_x}_y{die_y}/vgs{vgs}_vds{vds}.s2p", paths, 2) == [paths[2], paths[1]]


@pytest.mark.parametrize(
    ("template", "path", "values"),
    [
        ("vce_{vce}_*", "vce_1_8_v_ic_4ma.s2p", {"vce": 1.8}),
        ("VCE_{vce}_V_IC_{ic}.s2p", "VCE_2_5_V_IC_5_0mA.s2p", {"vce": 2.5, "ic": 0.005}),
        ("vg{vgs}_{vds}.s2p", "vg0_3V.s2p", {"vgs": 0, "vds": 3}),
        ("vd{vds}_*", "vd3_10mA.s2p", {"vds": 3}),
        ("vd{vds}.s2p", "vd3_2.s2p", None),
        ("vb{vbe:_}_vc{vce:_}.s2p", "vb0_85_vc2.s2p", {"vbe": 0.85, "vce": 2}),
        ("*_{vds:_}_{ids}.s2p", "fet_1_8V_5mA.s2p", {"vds": 1.8, "ids": 0.005}),
        ("*_{vds}_{ids}.s2p", "fet_31_2V_5mA.s2p", {"vds": 2, "ids": 0.005}),
        ("{vgs}mVg_{vds}Vd.s2p", "-600mVg_2Vd.s2p", {"vgs": -0.6, "vds": 2}),
        ("id{ids:mA}_T{temperature:K}.s2p", "id30_T77.s2p", {"ids": 0.03, "temperature": -196.15}),
        ("id{ids (mA)}.s2p", "id30uA.s2p", {"ids": 3e-5}),
        ("T{temperature}/*", "T296/a.s2p", {"temperature": 22.85}),
        ("T{temperature}/*", "T77F/a.s2p", {"temperature": 25}),
        ("id{ids}*_vd{vds}.s2p", "id0.3Idss_vd3.s2p", {"vds": 3}),
        ("id{ids}*", "id100mA_mm.s2p", {}),
        ("{site}/try{retest}.s2p", "A 1/try2.s2p", {"site": "A 1", "retest": 2}),
    ],
)
def test_the_text_beside_a_number_counts(template, path, values):
    assert compile_template(template).match(path) == values


@pytest.mark.parametrize(
    ("template", "path", "remedy"),
    [
        ("*vd_{vds}*", "2Vd_12mA.s2p", "is no vds"),
        ("*_{vds}_{ids}.s2p", "fet_1_8V_5mA.s2p", "{vds:_}"),
        ("id{ids}.s2p", "id30.s2p", "{ids:mA}"),
        ("id{ids}.s2p", "id1,200mA.s2p", "thousands"),
        ("T{temperature}.s2p", "T77.s2p", "{temperature:K}"),
    ],
)
def test_a_doubtful_number_in_a_path_is_refused_with_its_remedy(template, path, remedy):
    with pytest.raises(DataError, match=remedy):
        compile_template(template).match(path)


@pytest.mark.parametrize("template", ["{ids:mV}", "{die_x:mm}", "{vds:.2f}"])
def test_a_fields_unit_must_suit_it(template):
    with pytest.raises(ValueError, match="unit"):
        compile_template(template)
