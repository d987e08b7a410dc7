"""A program written against a release keeps working. The surface may grow, but nothing in it may change."""

from pathlib import Path

import pytest
from public_surface import facts

RELEASES = sorted(Path(__file__).with_name("releases").glob("*.txt"))


@pytest.fixture(scope="module")
def today():
    return set(facts())


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return set(request.param.read_text(encoding="utf-8").splitlines())


def test_what_a_release_offered_is_still_offered(released, today):
    assert sorted(fact for fact in released - today if " requires " not in fact) == []


def test_what_a_release_offered_requires_nothing_new(released, today):
    known = {fact.partition(f" {verb} ")[0] for fact in released for verb in ("takes", "has")}
    known |= {fact.removesuffix(" exists") for fact in released}
    assert sorted(fact for fact in today - released if fact.partition(" requires ")[0] in known) == []
