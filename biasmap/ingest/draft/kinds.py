"""A device's type, and the `names` that its files need."""

import contextlib
import re
from collections import Counter
from collections.abc import Mapping, Sequence

from biasmap.core.errors import DataError
from biasmap.ingest.bias import plausible
from biasmap.ingest.bias.labels import BIPOLAR, BY_PORT, FET, meaning, stated_unit
from biasmap.ingest.bias.variables import Variable, resolve
from biasmap.ingest.draft.nature import GAIN, Nature
from biasmap.ingest.draft.ports import port_names
from biasmap.ingest.draft.samples import Sample
from biasmap.ingest.files import read_bytes
from biasmap.ingest.planning.inputs import Folder
from biasmap.ingest.text import decode

_TYPE_WORDS = {
    "hbt": r"[sd]?hbt|bjt|npn|pnp|bipolar|sige",
    "mesfet": r"mesfet",
    "mosfet": r"mosfet|(?:[npc]|ld|rf)?mos|nfet|finfet",
    "hemt": r"e?[pm]?hemt|gan|hfet|modfet",
}
_JUNCTION = (0.5, 1.6)  # V across a conducting emitter junction, from SiGe to GaAs
_BETA = (5, 2000)
# 1/β as S shows it. Calibration errors give measured FETs up to 5e-3, and SiGe has as little as 1e-3.
_SURE_LOSS, _LEAST_LOSS = 6e-3, 1e-3
_EFFICIENCY = 10  # gm per current, in 1/V, which only a FET near its threshold reaches


def _strongest(samples: Sequence[Sample]) -> Sample:
    return max(samples, key=lambda sample: sample.nature.gain if sample.nature else -1)


def _as_written(variables: Sequence[Variable], names: Mapping[str, str]) -> dict[str, float]:
    """The named values, without doubting those that have no unit."""
    plain = {q: n if stated_unit(n)[1] else f"{n} ({'V' if q[0] == 'v' else 'A'})" for q, n in names.items()}
    with contextlib.suppress(DataError):
        return resolve(variables, names, plain)
    return {}


def _is_bipolar(nature: Nature, current: float) -> str:
    """The grounds, if a transistor's input conducts as a base does. `current` is its output's, or 0."""
    variables = nature.block.variables
    at = _as_written(variables, {BY_PORT[port][0]: name for port, name in port_names(variables).items()})
    junction = (
        _JUNCTION[0] < abs(at.get("vgs", 1)) < _JUNCTION[1] and at.get("vgs", 0) * at.get("vds", 1) >= 0
    )
    if junction and at.get("igs") and _BETA[0] < at.get("ids", 0) / at["igs"] < _BETA[1]:
        return "the input's voltage and current are a base's"
    is_efficient = 0 < _EFFICIENCY * abs(current) < nature.transconductance
    least = _LEAST_LOSS if is_efficient else _SURE_LOSS
    if junction and nature.gain > GAIN and least < nature.loss < 1 / _BETA[0]:
        return f"only a guess: its input conducts, with a current gain of about {1 / nature.loss:.0f}"
    return ""


def guess_type(folder: Folder, samples: Sequence[Sample]) -> tuple[str, str]:
    """A device's type and the grounds for it: its bias's names, its words, and last its data."""
    if samples[0].role == "passive":
        return "twoport", "it has neither gain nor a bias"
    known = Counter(name for sample in samples for name in sample.families if name != "temperature")
    bipolar, fet = (sum(known[name] for name in family) for family in (BIPOLAR, FET))
    if bipolar > fet:
        return "hbt", "the bias is that of a bipolar transistor"
    path, head = samples[0].path, ""
    with contextlib.suppress(DataError):
        head = decode(read_bytes(folder.path / path)[:4000])
    for where, text in (("the path", path), ("the file", head), ("the folder's name", folder.path.name)):
        for kind, words in _TYPE_WORDS.items():
            if (found := re.search(rf"(?<![a-z])(?:{words})(?![a-z])", text, re.I)) and not (
                fet and kind == "hbt"
            ):
                return kind, f"{where} says {found[0]}"
    gate = [point["vgs"] for sample in samples for point in sample.points() if "vgs" in point]
    best = _strongest(samples)
    current = best.points()[0].get("ids", 0) if len(best.inside) <= 1 else 0
    if not fet and best.nature and (grounds := _is_bipolar(best.nature, current)):
        return "hbt", grounds
    if gate and min(gate) >= 0 and max(gate) > 0.4:
        return "mosfet", "only a guess, from the positive gate voltages"
    return "hemt", "only a guess: " + ("a FET's bias, and no word on its kind" if fet else "nothing tells")


def guess_names(samples: Sequence[Sample], bipolar: bool, guesses: list[str]) -> dict[str, str]:
    """The recipe's `names`: for a supply's channels, and for units that the files leave out."""
    nature = _strongest(samples).nature
    variables = nature.block.variables if nature else samples[0].variables
    labelled = {name for sample in samples for name in sample.families}
    by_port = {BY_PORT[port][bipolar]: name for port, name in port_names(variables).items()}
    names = {ours: theirs for ours, theirs in by_port.items() if ours not in labelled and not meaning(theirs)}
    if names:
        guesses.append(f"{', '.join(sorted(names.values()))} are taken for the bias at ports 1 and 2.")
    usual = {found.quantity: v.name for v in variables if (found := meaning(v.name))}
    if nature:
        names |= _in_milliamperes(nature, by_port | usual, bipolar, guesses)
    warm = [sample for sample in samples if any("temperature" in block for block in sample.inside)]
    if warm and "temperature" in usual and all(any("kelvins" in d for d in s.doubts) for s in warm):
        names["temperature"] = f"{usual['temperature']} (K)"
        guesses.append(f"{usual['temperature']} has no unit, and is taken to be in kelvins.")
    doubts: list[str] = []
    for sample in (sample for sample in samples if sample.nature):
        assert sample.nature
        block, given = sample.nature.block, sample.in_path
        with contextlib.suppress(DataError):
            lacking = [name for name in (BIPOLAR if bipolar else FET) if name not in given]
            resolve(block.variables, lacking, names, doubts, s=block.s)
    guesses += [f"{doubt}." for doubt in doubts[:3]]
    return names


def _in_milliamperes(
    nature: Nature, theirs: Mapping[str, str], bipolar: bool, guesses: list[str]
) -> dict[str, str]:
    """Where the output current is too large for the transistor in amperes, and suits it in milliamperes."""
    output, input_ = BY_PORT["iout"][bipolar], BY_PORT["iin"][bipolar]
    own = {
        name: theirs[name] for name in (output, input_) if name in theirs and not stated_unit(theirs[name])[1]
    }
    at = _as_written(nature.block.variables, own)
    largest = plausible.largest(output, nature.block.s)
    if not (nature.gain > GAIN and largest < abs(at.get(output, 0)) < 1e3 * largest):
        return {}
    with contextlib.suppress(DataError):
        if resolve(nature.block.variables, [output], own, s=nature.block.s):  # it has its unit after all
            return {}
    names = {output: f"{own[output]} (mA)"}
    for unit, scale in (("mA", 1), ("uA", 1e3)):
        if bipolar and at.get(input_) and _BETA[0] < at[output] / at[input_] * scale < _BETA[1]:
            names[input_] = f"{own[input_]} ({unit})"
    guesses.append(
        f"The currents have no unit. By the transistor's gain they are {' and '.join(names.values())}."
    )
    return names
