"""How far a value can be trusted, and how each case looks in the report and in figures."""

from collections.abc import Collection
from enum import IntEnum

import pandas as pd

from biasmap.dashboards.values.parameters import Parameter
from biasmap.storage.trusted import objection


class State(IntEnum):
    """From best to worst. Statistics use the first three."""

    MEASURED = 0
    CAUTION = 1  # it counts, but its row has a remark such as borrowed_dummy
    OUTLIER = 2  # it counts, but lies far from the other dies
    FIXED = 3  # given in the recipe
    UNDETERMINED = 4
    POOR_FIT = 5
    SUSPECT = 6  # not a measurement of a working transistor
    CONFLICTING = 7  # measured again with another result, and nothing says which counts
    SUPERSEDED = 8  # replaced by a retest
    NO_VALUE = 9  # no meaning at this bias
    REJECTED = 10
    UNMEASURED = 11

    @property
    def word(self) -> str:
        """The name in CSV files."""
        return self.name.lower()


LOOKS = {
    # state: legend, fill of a die (None: the value's colour), mark, colour of the mark
    State.MEASURED: ("measured", None, None, None),
    State.CAUTION: ("flagged, but counted", None, "dot", "#ffffff"),
    State.OUTLIER: ("outlier", None, "diamond", "#ff4fa3"),
    State.FIXED: ("fixed in the recipe", "#dfe6ee", "square", "#5b6675"),
    State.UNDETERMINED: ("undetermined", "#e4e4e4", "circle", "#5b6675"),
    State.POOR_FIT: ("flagged: poor fit", "#fdebc8", "triangle", "#b36b00"),
    State.SUSPECT: ("flagged: suspect measurement", "#f6d5c2", "cross", "#b53a00"),
    State.CONFLICTING: ("flagged: conflicting repeat", "#ead9f2", "hourglass", "#7a3d99"),
    State.SUPERSEDED: ("superseded by a retest", "#ececf4", "bowtie", "#6b6f94"),
    State.NO_VALUE: ("no value here", "#f3f3f3", "dash", "#8a929d"),
    State.REJECTED: ("rejected", "#1c1c1c", "x", "#ffffff"),
    State.UNMEASURED: ("not measured", "#ffffff", "outline", "#c3c9d1"),
}

_ORDINARY = ("cold", "poor_fit", "too_few_points")


def state_of(parameter: Parameter, flags: Collection[str]) -> State:
    """What a row's quality flags mean for one of its values."""
    if reason := objection(flags, parameter.column, parameter.fitted):
        return State.CONFLICTING if reason == "conflicting_repeat" else State[reason.upper()]
    remarks = [flag for flag in flags if flag not in _ORDINARY and not flag.startswith("undetermined:")]
    return State.CAUTION if remarks else State.MEASURED


def as_columns(name: str, value: pd.Series, sigma: pd.Series, state: pd.Series) -> pd.DataFrame:
    """Readings for a CSV file. An untrusted value stands apart, where no formula will pick it up."""
    counts, words = state <= State.OUTLIER, state.map(lambda own: State(int(own)).word)
    columns = {"": value.where(counts), "_sigma": sigma, "_untrusted": value.mask(counts), "_state": words}
    return pd.DataFrame({name + suffix: column for suffix, column in columns.items()})


FLAG_MEANINGS = {
    "cold": "the device has no gain at this bias",
    "poor_fit": "the circuit does not describe the measurement",
    "undetermined": "the data do not determine this value",
    "borrowed_dummy": "de-embedded with another die's dummy",
    "narrow_dummy": "a dummy covers only part of the band",
    "bad_frequencies": "the fit passed over some stray frequencies",
    "dummy_not_passive": "a dummy shows gain",
    "dummy_not_reciprocal": "a dummy's S12 and S21 differ",
    "dummy_not_symmetric": "a thru's S11 and S22 differ",
    "lifted_probe": "a probe seems not to touch its pad",
    "shorted": "a port seems to be shorted",
    "dead": "no gain at a bias where there should be",
    "swapped_ports": "ports 1 and 2 seem to be exchanged",
    "superseded": "a retest replaced this measurement, which counts nowhere",
    "conflicting_repeat": "this bias was measured again with another result, and neither counts",
}
