import io
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from biasmap import load, run
from biasmap.dashboards import write_report
from biasmap.demo import write_wafer
from biasmap.demo.wafer import round_wafer

MARKUP = "</script><img src=x onerror=alert(1)><b>$x_1$"


def add_to_recipe(folder, text):
    with open(folder / "biasmap.toml", "a", encoding="utf-8") as recipe:
        recipe.write(text)


def bias_files(die_folder):
    return sorted(die_folder.glob("v*.s2p"))


def faulty_wafer(folder):
    """Wafer 01: the die (0, 1) is unmeasured, (1, 0) rejected, and (1, 1) an outlier at the highest vgs."""
    dies = [die for die in round_wafer(21) if die != (0, 1)]
    truth = write_wafer(folder, dies=dies, lot="A", biases=6, frequencies=24, faults=True)
    for file in bias_files(folder / "hemt/x1_y0"):
        file.write_text("no numbers here\n")
    odd = truth[(truth.die_x == 1) & (truth.die_y == 1)]
    for _, sweep in odd.groupby("vds"):
        by_vgs = sweep.sort_values("vgs")["source"]
        shutil.copy(folder / by_vgs.iloc[0], folder / by_vgs.iloc[-1])
    top = truth[(truth.vgs == truth.vgs.max()) & (truth.vds == truth.vds.min())]
    at = f"{{ vgs = {top.vgs.max()}, vds = {top.vds.min()} }}"
    add_to_recipe(
        folder, f'[[device.limit]]\nparameter = "gm"\nmin = {top.gm.quantile(0.2):.4g}\nat = {at}\n'
    )


def odd_wafers(root):
    """Lot EDGE, with one device each: names that are markup, nothing good, no bias, a fixed element."""
    write_wafer(root / "markup", dies=1, lot=MARKUP, wafer="=1+1", biases=2, frequencies=12)
    first, *others = bias_files(root / "markup/hemt/x0_y0")
    for file in others:
        file.unlink()
    first.with_name("vds9_vgs0.s2p").write_text("# GHz S RI R 50\n<i>=cmd</i> 1 2\n")
    for name in ("bad", "unbiased", "fixed"):
        write_wafer(root / name, dies=2, lot="EDGE", wafer=name, biases=4, frequencies=12)
    for file in (root / "bad").glob("hemt/*/v*.s2p"):
        file.write_text("")
    for die in (root / "unbiased/hemt").iterdir():
        for i, file in enumerate(bias_files(die)):
            file.with_name(f"point{i}.s2p").write_text(re.sub(r"(?m)^!.*\n", "", file.read_text()))
            file.unlink()
    for name in ("markup", "bad", "unbiased", "fixed"):
        recipe = root / name / "biasmap.toml"
        text = recipe.read_text().replace(
            'name = "hemt"', f'name = "{"@" + MARKUP if name == "markup" else name}"'
        )
        recipe.write_text(re.sub(r"vds\{.*", 'point*.s2p"', text) if name == "unbiased" else text)
    add_to_recipe(root / "fixed", 'fixed = { rs = 10 }\nmethod = "direct"\n')


@pytest.fixture(scope="session")
def lot_store(tmp_path_factory):
    root = tmp_path_factory.mktemp("dashboards")
    wafers = root / "wafers"
    faulty_wafer(wafers / "01")
    write_wafer(wafers / "02", dies=5, lot="B", wafer="02", seed=1, biases=6, frequencies=24)
    write_wafer(wafers / "types", ("hbt", "mosfet", "mesfet"), dies=3, lot="A", wafer="03", frequencies=24)
    odd_wafers(wafers)
    run(sorted(wafers.iterdir()), root / "store", workers=1)
    shutil.rmtree(wafers)  # the store alone must do
    return root / "store"


LIMITS = """
[[device.limit]]
parameter = "gm"
min = 0.026
max = 0.0299
at = { vgs = 0, vds = 1.5 }

[[device.limit]]
parameter = "ft"
min = 12e9
at = "peak_ft"

[[device.limit]]
parameter = "cgs"
max = 300e-15
at = { ids = 0.03, vds = 1.5 }
"""

LAB_RECIPE = """
lot = "LAB"
wafer = "1"
notch = "left"
y_axis = "down"

[[device]]
name = "lab"
type = "hemt"
files = "{site}/T{temperature}/hemt/x{die_x}_y{die_y}/vds{vds}_vgs{vgs}.s2p"
retests = "again/{site}/T{temperature}/hemt/x{die_x}_y{die_y}/vds{vds}_vgs{vgs}.s2p"

[[device.limit]]
parameter = "gm"
min = 0.024
at = { vgs = 0, vds = 1.5, temperature = 25 }
"""

SMALL = {"biases": 8, "frequencies": 20, "noise": 3e-4, "radius": 2}


def process_wafers(root):
    """Lots P and Q. The gm of wafer 6 has drifted, and wafer 1 has a gap and two further devices."""
    for n in (1, 2, 3, 4, 5, 6, 7, 10):
        lot, dies = "P" if n < 7 else "Q", [(0, 0), (1, 0), (0, 1), *[(-1, 0), (3, 0)] * (n == 1)]
        types, shift = ("twoport", "mesfet", "hemt")[0 if n == 1 else 2 :], {"gm": 0.8 if n == 6 else 1}
        write_wafer(root / str(n), types, dies, lot, str(n), seed=n, shift=shift, **SMALL)
        recipe = root / str(n) / "biasmap.toml"
        recipe.write_text(f'notch = "right"\ndie_size_mm = [2.4, 1.2]\n{recipe.read_text()}{LIMITS}')


def lab_wafer(folder):
    """Two sites at two temperatures. Site B of the die (0, 0) fails, and so did site A of (0, 1) at first."""
    odd = {("B", 25, (0, 0)): {"gm": 0.7}, ("A", 25, (0, 1)): {"gm": 0.5}}
    cases = [(site, celsius, die) for site in "AB" for celsius in (25, 85) for die in ((0, 0), (0, 1))]
    for seed, (site, celsius, die) in enumerate([*cases, ("again/A", 25, (0, 1))]):
        shift = odd.get((site, celsius, die), {"rs": 1.3, "gm": 0.8} if celsius == 85 else {})
        write_wafer(
            folder / site / f"T{celsius}", dies=[die], seed=seed, packaged=["hemt"], shift=shift, **SMALL
        )
        (folder / site / f"T{celsius}" / "biasmap.toml").unlink()
    (folder / "biasmap.toml").write_text(LAB_RECIPE)


@pytest.fixture(scope="session")
def process_store(tmp_path_factory):
    root = tmp_path_factory.mktemp("process")
    process_wafers(root / "wafers")
    lab_wafer(root / "wafers" / "lab")
    run(sorted((root / "wafers").iterdir()), root / "store", workers=1)
    return root / "store"


@pytest.fixture(scope="session")
def limited(process_store):
    """The rows of lots P and Q at the bias of the limit on gm, with the wafer as a number."""
    rows = load(process_store, "hemt", device="hemt").query("vgs == 0 and vds == 1.5")
    return rows.astype({"wafer": int})


class Reader:
    """Someone who reads a report in Chromium. `problems` gathers whatever should never happen."""

    def __init__(self, page, index):
        self.page, self.index, self.problems = page, index, []
        page.set_default_timeout(20_000)
        page.on("console", lambda message: self.problems.append(message.text))
        page.on("pageerror", lambda error: self.problems.append(str(error)))
        page.on("dialog", lambda dialog: (self.problems.append("a script ran"), dialog.dismiss()))
        page.on("request", self.requested)

    def requested(self, request):
        if not request.url.startswith((self.index.parent.as_uri(), "data:", "blob:")):
            self.problems.append(f"requested {request.url}")

    def wait(self):
        self.page.wait_for_function("document.body.dataset.shown === location.hash")

    def open(self, link):
        self.page.goto(f"{self.index.as_uri()}#{link}")
        self.wait()

    def choose(self, control, value):
        self.page.select_option(f"select#{control}", value)
        self.wait()

    def text(self, selector="main"):
        return self.page.locator(selector).text_content()

    def traces(self, card, name):
        script = "(node) => node.data.map(({name, x, y, xaxis, customdata, marker, error_y}) => "
        script += "({name, x, y, xaxis, customdata, marker, error_y}))"
        return [
            trace for trace in self.page.eval_on_selector(f"#{card} .plot", script) if trace["name"] == name
        ]

    def download(self, card, kind):
        with self.page.expect_download() as download:
            self.page.click(f"#{card} button:text-is('{kind}')")
        return Path(download.value.path()).read_bytes()

    def csv(self, card):
        return pd.read_csv(io.BytesIO(self.download(card, "CSV")), dtype={"lot": str, "wafer": str})


@pytest.fixture(scope="session")
def report_index(lot_store):
    written = write_report(lot_store, lot_store.parent / "written").parent
    return written.rename(written.with_name("moved #1 é")) / "index.html"


@pytest.fixture(scope="module")
def module_reader(report_index):
    # Not for the session: Playwright's event loop must not outlast these tests.
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield Reader(browser.new_page(viewport={"width": 1440, "height": 900}), report_index)


@pytest.fixture
def reader(module_reader):
    module_reader.problems.clear()
    yield module_reader
    assert module_reader.problems == []


@pytest.fixture(scope="session")
def markup():
    return MARKUP
