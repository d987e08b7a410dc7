"""Which dummies and saturation files belong to which die, and from where a die borrows a dummy it lacks."""

import contextlib
import math
import posixpath
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.nominal import temperatures
from biasmap.ingest.bias.labels import PLACE, TOUCHDOWN
from biasmap.ingest.bias.variables import resolve
from biasmap.ingest.formats.network import Block
from biasmap.ingest.parse_cache import check_dummy, structure_blocks
from biasmap.ingest.planning.inputs import Match
from biasmap.ingest.planning.job import DieFile
from biasmap.ingest.recipe.declaration import DeviceRecipe

Place = tuple[Any, ...]
"""Lot, wafer, die_x and die_y. For a structure, None stands for any."""

_DIE = set(PLACE[2:])
_CONDITION = (*TOUCHDOWN, "temperature")
_MASKS = [set(kept) for size in range(4, -1, -1) for kept in combinations(range(4), size)]


def die_file(match: Match, blocks: Iterable[int] | None = None, digest: str = "") -> DieFile:
    bias = tuple((name, value) for name, value in match.given.items() if name not in PLACE)
    return DieFile(match.path, bias, None if blocks is None else tuple(blocks), digest, match.gaps)


class Choice(NamedTuple):
    """A die's usable dummies, one for each condition; and its other files, each with its fault."""

    files: tuple[DieFile, ...]
    borrowed: bool
    faults: list[tuple[str, str]]


class Structures:
    """One role's files (a kind of dummy, or `saturation`) by the place that they serve."""

    def __init__(
        self,
        folder: Path,
        device: DeviceRecipe,
        matches: Sequence[Match],
        dies: Mapping[Place, Sequence[DieFile]],
        fixed: Collection[str],
    ) -> None:
        self.folder, self.device, self.dies = folder, device, dies
        self.by_place: dict[Place, list[DieFile]] = defaultdict(list)
        self.faults = [(match.path, match.problem) for match in matches if match.problem]
        self._choices: dict[Place, Choice] = {}
        # Only a field that tells the measurements apart can tell their dummies apart.
        self._varying = [key for n, key in enumerate(PLACE) if len({place[n] for place in dies}) > 1]
        placed = [
            (match, {key: value for key, value in match.given.items() if key in PLACE and key not in fixed})
            for match in matches
            if not match.problem
        ]
        unplaced: dict[tuple, Counter[str]] = defaultdict(Counter)  # by condition and folder
        for match in (match for match, given in placed if not given.keys() & _DIE):
            unplaced[tuple(map(match.given.get, _CONDITION))][posixpath.dirname(match.path)] += 1
        for match, given in placed:
            alike = unplaced[tuple(map(match.given.get, _CONDITION))]
            neighbours = alike[posixpath.dirname(match.path)]
            for place, file in self._locate(match, given, alike.total() == 1, neighbours == 1):
                self.by_place[tuple(map(place.get, PLACE))].append(file)

    def _locate(
        self, match: Match, given: dict[str, Any], only_one: bool, only_one_here: bool
    ) -> list[tuple[dict[str, Any], DieFile]]:
        """The path decides; what it leaves open comes from the file, or from the measurements beside it."""
        has_die = bool(given.keys() & _DIE)
        lacking = [
            key
            for key in PLACE
            if key not in given and (key in self._varying or (key in _DIE and not has_die))
        ]
        if not lacking:
            return [(given, die_file(match))]
        beside = self._by_folder.get(posixpath.dirname(match.path), {})
        beside = {key: value for key, value in beside.items() if key in lacking and key in self._varying}
        groups = defaultdict(list)
        with contextlib.suppress(DataError):  # reported if a die comes to need the file
            digest, blocks = structure_blocks(self.folder, match.path, self.device.names.get("s"))
            for n, place in enumerate([resolve(b.variables, lacking, self.device.names) for b in blocks]):
                groups[tuple(place.items())].append(n)
        if len(groups) > 1:
            return [
                (beside | dict(place) | given, die_file(match, own, digest)) for place, own in groups.items()
            ]
        inside = dict(next(iter(groups), ()))
        if only_one and not has_die:  # one for the wafer, wherever it was measured
            return [(given, die_file(match))]
        return [((inside | beside if only_one_here else beside | inside) | given, die_file(match))]

    @cached_property
    def _by_folder(self) -> dict[str, dict[str, Any]]:
        """For each folder, the part of the place and condition that all measurements at or below it share."""
        shared: dict[str, dict[str, Any]] = {}
        for place, files in self.dies.items():
            for folder, condition in {(file.path.rpartition("/")[0], _condition(file)) for file in files}:
                fields = dict(zip(PLACE, place, strict=True)) | {"retest": 0} | dict(condition)
                parts = folder.split("/")
                for name in ("/".join(parts[:n]) for n in range(len(parts) + 1)):
                    shared[name] = dict(shared.get(name, fields).items() & fields.items())
        return shared

    def _beside(self, file: DieFile) -> dict[str, Any]:
        shared = self._by_folder.get(posixpath.dirname(file.path), {})
        return {key: shared[key] for key in _CONDITION if key in shared}

    def serving(self, place: Place) -> list[Place]:
        """The places whose files apply to a die, the most specific first."""
        masked = (tuple(value if n in mask else None for n, value in enumerate(place)) for mask in _MASKS)
        return [key for key in masked if key in self.by_place]

    def files(self, place: Place) -> tuple[DieFile, ...]:
        """The die's saturation files. Its own are of its first touchdown, unless they lie in a retest's."""
        if not (own := self.serving(place)):
            return ()
        if own[0][2:] == (None, None):
            return tuple(self.by_place[own[0]])
        first = {"retest": min(dict(file.given).get("retest", 0) for file in self.dies[place])}
        return tuple(
            file._replace(given=tuple((first | self._beside(file) | dict(file.given)).items()))
            for file in self.by_place[own[0]]
        )

    def choose(self, place: Place) -> Choice:
        """The die's own dummies, else the wafer's, else those of the nearest die on the same wafer."""
        faults: list[tuple[str, str]] = []
        for own in map(self._at, self.serving(place)):
            if own.files:
                return Choice(own.files, bool(faults), faults + own.faults)
            faults += own.faults

        def distance(key: Place) -> tuple[int, str]:
            squares = ((a - b) ** 2 for a, b in zip(key[2:], place[2:], strict=True) if a is not None)
            return sum(squares), repr(key[2:])

        same_wafer = (
            key for key in self.by_place if key[0] in (None, place[0]) and key[1] in (None, place[1])
        )
        others = (self._at(key).files for key in sorted(same_wafer, key=distance))
        return Choice(next(filter(None, others), ()), True, faults)

    def _at(self, key: Place) -> Choice:
        """A place's dummies. Those of one condition can stand for it only if they agree."""
        if key not in self._choices:
            measured, files, faults = [], [], []
            for file in self.by_place[key]:
                try:
                    measured += self._blocks(file)
                except DataError as error:
                    faults.append((file.path, str(error)))
            lone = len(measured) == 1 and not faults  # it serves all but what its path rules out
            groups = {_condition(measured[0][0]): measured} if lone else self._by_condition(measured)
            for condition, own in groups.items():
                try:
                    check_dummy([block for _, block in own])
                    files.append(own[0][0]._replace(given=condition))
                except DataError as error:
                    faults += [(path, str(error)) for path in dict.fromkeys(file.path for file, _ in own)]
            self._choices[key] = Choice(tuple(files), False, faults)
        return self._choices[key]

    def _blocks(self, file: DieFile) -> list[tuple[DieFile, Block]]:
        digest, blocks = structure_blocks(self.folder, file.path, self.device.names.get("s"), file.digest)
        if file.digest and file.digest != digest:
            raise DataError("the file changed during the run. Run again")
        if len(blocks) == 1:
            return [(file, blocks[0])]
        return [
            (file._replace(blocks=(n,), digest=digest), blocks[n]) for n in file.blocks or range(len(blocks))
        ]

    def _by_condition(
        self, measured: list[tuple[DieFile, Block]]
    ) -> dict[tuple, list[tuple[DieFile, Block]]]:
        """Each serves the condition given by its path, its content, or the measurements beside it."""
        found = []
        for file, block in measured:
            inside = {}
            with contextlib.suppress(DataError):
                inside = resolve(block.variables, _CONDITION, self.device.names)
            found.append(self._beside(file) | inside | dict(_condition(file)))
        nominal = temperatures(np.array([own.get("temperature", math.nan) for own in found])).tolist()
        groups = defaultdict(list)
        for own, celsius, entry in zip(found, nominal, measured, strict=True):
            own |= {} if math.isnan(celsius) else {"temperature": celsius}
            groups[tuple(sorted(own.items()))].append(entry)
        return groups


def _condition(file: DieFile) -> tuple[tuple[str, Any], ...]:
    return tuple(pair for pair in file.given if pair[0] in _CONDITION)
