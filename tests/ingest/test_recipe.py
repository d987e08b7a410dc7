import pickle

import pytest
from ingest.lab_files import recipe, write

from biasmap.core.errors import UsageError
from biasmap.devices import DEVICE_TYPES
from biasmap.ingest import find_recipe, load_recipe, plan_folder

FULL = """\
lot = "측정-é"
wafer = "07"

[[device]]
name = "q1"
type = "hbt"
files = ["x{die_x}/bias_{vbe}.s2p", "new/test*.s2p"]  # two [kinds]
open = "x{die_x}/open.s2p"
material = "GaAs"
band_ghz = [0.5, 18]
names = { vce = "V2" }
fixed = { re = 1.22 }

[[device.limit]]
parameter = "ft"
min = 5e10
at = { vce = 3 }
"""


def load(folder, content):
    return load_recipe(write(folder, {"biasmap.toml": content}) / "biasmap.toml", DEVICE_TYPES)


def test_keys_and_defaults(tmp_path):
    loaded = load(tmp_path, FULL)
    (device,) = loaded.devices
    assert (loaded.lot, loaded.wafer, device.method, device.circuit) == ("측정-é", "07", "fit", "basic")
    assert (device.open, device.short, device.band_ghz) == (("x{die_x}/open.s2p",), (), (0.5, 18))
    assert (device.limit[0].min, device.limit[0].max, device.limit[0].at) == (5e10, None, {"vce": 3})
    assert pickle.loads(pickle.dumps(loaded)) == loaded


SAME = {
    "byte-order mark": FULL.encode("utf-8-sig"),
    "UTF-16": FULL.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big endian": b"\xfe\xff" + FULL.encode("utf-16-be"),
    "backslashes": FULL.replace("/", "\\"),
    "doubled backslashes": FULL.replace("/", "\\\\"),
    "literal strings": FULL.replace("/", "\\").replace('"', "'"),
    "typographic quotes": FULL.replace('"q1"', "“q1”").replace("min = ", "min\u00a0=\u00a0"),
    "wafer without quotes": FULL.replace('"07"', "07"),
    "letter case of values": FULL.replace("hbt", "HBT").replace("GaAs", "gaas"),
    "single brackets": FULL.replace("[[device]]", "[device]"),
}


@pytest.mark.parametrize("spelling", SAME)
def test_as_notepad_saves_it(tmp_path, spelling):
    assert load(tmp_path, SAME[spelling]) == load(tmp_path, FULL)


@pytest.mark.parametrize(("lot", "encoding"), [("측정", "cp949"), ("été", "cp1252")])
def test_legacy_code_pages(tmp_path, lot, encoding):
    guessed = load(tmp_path, FULL.replace("측정-é", lot).encode(encoding))
    assert guessed.lot == lot
    assert any("guessed" in problem and lot in problem for problem in plan_folder(tmp_path, guessed).problems)
    assert not load(tmp_path, FULL.replace("측정-é", "L").replace("kinds", lot).encode(encoding)).doubts


MISTAKES = {
    FULL.replace("material", "matrial"): "device 'q1': unknown key 'matrial'. Did you mean 'material'",
    FULL.replace("band_ghz", "band"): "Did you mean 'band_ghz'",
    FULL.replace("[[device", "[[devices"): "Did you mean 'device'",
    FULL.replace("min =", "minimum ="): "Did you mean 'min'",
    FULL + "spot_ghz = 3": "above its limits",
    recipe('files = "a"\nlot = "A"'): "top of the recipe",
    FULL.replace('"hbt"', '"phemt"'): "unknown type 'phemt'. Did you mean 'hemt'",
    FULL.replace('type = "hbt"', ""): "type is missing",
    FULL.replace('"hbt"', "hbt"): "line 6, .*quotes",
    FULL.replace("{vbe}", "{vb}"): r"unknown field \{vb\}. Did you mean \{vbe\}",
    FULL.replace("{vbe}", "{vbe"): "no partner",
    FULL.replace("{vbe}", "{vgs}"): r"has no \{vgs\}",
    FULL.replace("{ re =", "{ ree ="): "fixed 'ree'. Did you mean 're'",
    FULL.replace("1.22", "-1"): "re cannot be -1",
    FULL.replace("1.22", "nan"): "finite",
    FULL.replace("1.22", "true"): "should be a number",
    FULL.replace('vce = "V2"', 'V2 = "vce"'): "left of the =",
    FULL.replace("[0.5, 18]", "[0,5, 18]"): "decimal points",
    FULL.replace("[0.5, 18]", "[18, 0.5]"): "lowest, highest",
    FULL.replace("[0.5, 18]", "[5e8, 18e9]"): "not in Hz",
    FULL.replace("min = 5e10", ""): "min, max or both",
    FULL.replace("GaAs", "GaN"): "'GaAs', 'InP' or 'Si'",
    recipe(""): "either `files`",
    recipe('files = "a"\nsaturation = "b"'): "is for HBTs",
    recipe('files = "a"') + recipe('files = "b"', top=""): "used twice",
    "device = 3": "device",
    "device = [3]": "device 1",
    "a = " + "[" * 5000: "not valid TOML",
    "": r"no \[\[device\]\]",
}


@pytest.mark.parametrize("content", MISTAKES, ids=MISTAKES.values())
def test_a_mistake_is_named(tmp_path, content):
    with pytest.raises(UsageError, match=rf"biasmap\.toml: .*{MISTAKES[content]}"):
        load(tmp_path, content)


def test_the_nearest_recipe_is_found_even_with_notepads_extension(tmp_path):
    write(tmp_path, {"biasmap.toml": "", "a/biasmap.toml.txt": "", "a/b/c.s2p": "", "d/e.s2p": ""})
    assert find_recipe(tmp_path / "a/b") == tmp_path / "a/biasmap.toml.txt"
    assert find_recipe(tmp_path / "d") == tmp_path / "biasmap.toml"
