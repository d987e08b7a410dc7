"""The demo, and the docs' examples in a folder where it has run."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest

import biasmap
from biasmap.cli import cli
from biasmap.devices import CIRCUIT_TYPES, DEVICE_TYPES
from biasmap.ingest import DeviceRecipe
from biasmap.ingest.recipe.loading import parse_recipe

ROOT = Path(__file__).parents[2]
PAGES = {
    path.name: (path, path.read_text(encoding="utf-8"))
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
}
SMALL_DEMO = """
from biasmap import cli
from biasmap.demo import lot
lot._WAFERS = {"01": 9, "02": 3, "03": 1}
cli.main()
"""


def blocks(page, *languages):
    return re.findall(rf"^```({'|'.join(languages)})\n(.*?)^```", PAGES[page][1], re.M | re.S)


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    env = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
    env["PREFECT_HOME"] = str(folder / "prefect")
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"

    def call(*command):
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    call.folder, call.demo = folder, call(sys.executable, "-c", SMALL_DEMO, "demo")
    return call


def test_the_demo_stores_every_type_and_ends_with_its_report(shell):
    demo = shell.folder / "biasmap-demo"
    assert shell.demo.count(f"Open the report: {demo / 'report/index.html'}\n") == 1
    assert "Traceback" not in shell.demo and "Flow run" not in shell.demo
    assert set(biasmap.load(demo / "store", "rejects").device) == set(DEVICE_TYPES)
    for name in CIRCUIT_TYPES:
        rows = biasmap.load(demo / "store", name)
        assert rows.fit_error.median() < 0.01
        assert "lifted_probe" in set(rows.quality_flags.explode())


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh", "python")])
def test_examples_run(shell, page):
    for language, code in blocks(page, "sh", "python"):
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        assert "Traceback" not in shell(*command)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")])
def test_recipes_are_valid(page):
    for _, text in blocks(page, "toml"):
        assert parse_recipe(text, DEVICE_TYPES).devices


def test_commands_that_are_only_shown_have_real_options():
    shown = [line for page in PAGES for _, code in blocks(page, "console") for line in code.splitlines()]
    commands = [shlex.split(line, comments=True) for line in shown if line.startswith("biasmap ")]
    assert commands
    for _, name, *words in commands:
        options = {o for param in cli.get_command(click.Context(cli), name).params for o in param.opts}
        assert {word for word in words if word.startswith("--")} <= options


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    path, text = PAGES[page]
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = path.parent / file if file else path
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings
            ]


def test_every_key_element_and_public_name_is_described():
    expected = {
        "recipe.md": DeviceRecipe.model_fields.keys() - {"limit"},
        "methods.md": [name for kind in DEVICE_TYPES.values() for name in kind.element],
        "python.md": set(biasmap.__all__) - {"__version__"},
    }
    for page, names in expected.items():
        assert [name for name in names if not re.search(rf"`{name}[`(]", PAGES[page][1])] == []
