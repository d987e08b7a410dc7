"""How fast the report opens and responds in headless Chromium, for a large wafer and for a lot of them.

    python benchmarks/report.py [--dies 1000] [--wafers 25] [--folder DIR]

One wafer of HEMTs with 30 biases is really processed. The lot's other wafers are copies of it in the store.
The default sizes need about 3 GB of disk. With --folder, a second call reuses what the first made.
"""

import argparse
import os
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from playwright.sync_api import Browser, Page, sync_playwright

from biasmap import run
from biasmap.dashboards import write_report
from biasmap.demo import write_wafer
from biasmap.storage.file_names import Key
from biasmap.storage.layout import Store

OPENS_S, RESPONDS_S = 3.0, 0.3

CONTROLS = {
    # view, as in a link: the lists to step through
    "view=map": ("p", "at", "wafer"),
    "view=map&scale=lot": ("p", "at"),
    "view=lot": ("p", "at"),
    "view=compare": ("y", "sweep"),
    "view=pairs": ("p", "xp", "at"),
    "view=control": ("p", "at"),
    "view=trend": ("die", "x", "y", "wafer"),
    "view=die": ("die", "at"),
    "view=drift": ("p", "at"),
}

# Resolves to the page's clock once all that is in the window has been painted as the address asks.
PAINTED = """() => new Promise((resolve) => {
    const look = () => document.body?.dataset.answered === location.hash
        ? requestAnimationFrame(() => setTimeout(() => resolve(performance.now())))
        : setTimeout(look, 2);
    look();
})"""

STEP = f"""async ([id, stride]) => {{
    const list = document.getElementById(id);
    while (document.body.dataset.shown !== location.hash) await new Promise((go) => setTimeout(go, 20));
    const start = performance.now();
    list.selectedIndex = (list.selectedIndex + stride) % list.length;
    list.dispatchEvent(new Event("change"));
    return (await ({PAINTED})()) - start;
}}"""


def make_store(folder: Path, dies: int, wafers: int) -> Path:
    first = Key("DEMO", "01", "hemt")
    if not (folder / "store").exists():
        write_wafer(folder / "wafer", dies=dies, biases=30, frequencies=101, faults=True, limits=True)
        run(folder / "wafer", folder / "store")
        shutil.rmtree(folder / "wafer")
    store = Store.at(folder / "store")
    for key in (first._replace(wafer=f"{n:02}") for n in range(2, wafers + 1)):
        if store.sweeps(key).exists():
            continue
        shutil.copytree(store.sweeps(first), store.sweeps(key), copy_function=os.link)
        for name in ("hemt", "trends", "rejects", "devices"):
            if store.file(name, first).exists():
                table = pq.read_table(store.file(name, first))
                renamed = pa.array([key.wafer] * len(table), pa.string())
                table = table.set_column(table.column_names.index("wafer"), "wafer", renamed)
                pq.write_table(table, store.file(name, key))
    return folder / "store"


def opened(browser: Browser, url: str) -> tuple[Page, float]:
    """A page with nothing cached, and the seconds from its navigation to its first complete paint."""
    page = browser.new_context(viewport={"width": 1440, "height": 900}).new_page()
    page.set_default_timeout(120_000)
    page.goto(url, wait_until="commit")
    return page, page.evaluate(PAINTED) / 1000


def measure(browser: Browser, index: Path) -> bool:
    """Print each time, and say whether all meet their targets."""
    met = True

    def show(what: str, seconds: float, target: float, remark: str = "") -> None:
        nonlocal met
        met &= seconds < target
        print(f"  {what:28}{seconds:6.2f} s{remark}{'' if seconds < target else f'  above {target} s'}")

    for view in ("view=overview", *CONTROLS):
        page, seconds = opened(browser, f"{index.as_uri()}#{view}")
        show(f"open {view}", seconds, OPENS_S)
        for name in CONTROLS.get(view, ()):
            if (count := page.locator(f"#{name} option").count()) > 1:
                stride = 37 if count > 100 else 1  # to dies whose file is not loaded yet
                times = [page.evaluate(STEP, [name, stride]) / 1000 for _ in range(7)]
                show(f"  change {name}", statistics.median(times), RESPONDS_S, f" (slowest {max(times):.2f})")
                page.evaluate(f"location.hash = '{view}'")
                page.evaluate(PAINTED)
        page.context.close()
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--dies", type=int, default=1000)
    parser.add_argument("--wafers", type=int, default=25)
    parser.add_argument("--folder", type=Path, help="where to keep the store and the reports")
    options = parser.parse_args()
    met = True
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        folder = (options.folder or Path(scratch)).resolve()
        store = make_store(folder, options.dies, options.wafers)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for wafers in sorted({1, options.wafers}):
            start, out = time.perf_counter(), folder / f"report-{wafers}"
            index = write_report(store, out, wafer="01" if wafers == 1 else None)
            seconds, size = time.perf_counter() - start, sum(p.stat().st_size for p in out.rglob("*.*"))
            print(
                f"{wafers} × {options.dies} dies × 30 biases: written in {seconds:.1f} s, {size / 1e6:.0f} MB"
            )
            met &= measure(browser, index)
    sys.exit(not met)


if __name__ == "__main__":
    main()
