"""Which dummies and saturation files belong to which die, and from where a die borrows a dummy it lacks."""

import contextlib
import posixpath
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from biasmap.core.errors import DataError
from biasmap.ingest.bias.labels import PLACE
from biasmap.ingest.bias.variables import resolve
from biasmap.ingest.parse_cache import check_dummy, structure_blocks
from biasmap.ingest.planning.inputs import Match
from biasmap.ingest.planning.job import DieFile
from biasmap.ingest.recipe.declaration import DeviceRecipe

Place = tuple[Any, ...]
"""Lot, wafer, die_x and die_y. For a structure, None stands for any."""

_DIE = set(PLACE[2:])
_MASKS = [set(kept) for size in range(4, -1, -1) for kept in combinations(range(4), size)]


def die_file(match: Match, blocks: Iterable[int] | None = None, digest: str = "") -> DieFile:
    bias = tuple((name, value) for name, value in match.given.items() if name not in PLACE)
    return DieFile(match.path, bias, None if blocks is None else tuple(blocks), digest)


class Choice(NamedTuple):
    """A die's dummy, if any can be used; and its own files that could not, each with the reason."""

    file: DieFile | None
    borrowed: bool
    faults: list[tuple[str, str]]


class Structures:
    """One role's files (`open`, `short` or `saturation`) by the place that they serve."""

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
        self._verdicts: dict[Place, str] = {}
        # Only a field that tells the measurements apart can tell their dummies apart.
        self._varying = [key for n, key in enumerate(PLACE) if len({place[n] for place in dies}) > 1]
        placed = [
            (match, {key: value for key, value in match.given.items() if key in PLACE and key not in fixed})
            for match in matches
            if not match.problem
        ]
        unplaced = Counter(posixpath.dirname(m.path) for m, given in placed if not given.keys() & _DIE)
        for match, given in placed:
            neighbours = unplaced[posixpath.dirname(match.path)]
            for place, file in self._locate(match, given, unplaced.total() == 1, neighbours == 1):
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
        """For each folder, the part of the place that all measurements at or below it share."""
        shared: dict[str, dict[str, Any]] = {}
        for place, files in self.dies.items():
            fields = dict(zip(PLACE, place, strict=True))
            for parts in {tuple(file.path.split("/")[:-1]) for file in files}:
                for name in ("/".join(parts[:n]) for n in range(len(parts) + 1)):
                    shared[name] = dict(shared.get(name, fields).items() & fields.items())
        return shared

    def serving(self, place: Place) -> list[Place]:
        """The places whose files apply to a die, the most specific first."""
        masked = (tuple(value if n in mask else None for n, value in enumerate(place)) for mask in _MASKS)
        return [key for key in masked if key in self.by_place]

    def files(self, place: Place) -> tuple[DieFile, ...]:
        return tuple(self.by_place[own[0]]) if (own := self.serving(place)) else ()

    def choose(self, place: Place) -> Choice:
        """The die's own dummy, else the wafer's, else that of the nearest die on the same wafer."""
        faults: list[tuple[str, str]] = []
        for key in self.serving(place):
            if not (fault := self._fault(key)):
                return Choice(self.by_place[key][0], bool(faults), faults)
            faults += [(file.path, fault) for file in self.by_place[key]]

        def distance(key: Place) -> tuple[int, str]:
            return sum((a - b) ** 2 for a, b in zip(key[2:], place[2:], strict=True) if a is not None), repr(
                key[2:]
            )

        same_wafer = (
            key for key in self.by_place if key[0] in (None, place[0]) and key[1] in (None, place[1])
        )
        nearest = next((key for key in sorted(same_wafer, key=distance) if not self._fault(key)), None)
        return Choice(self.by_place[nearest][0] if nearest else None, True, faults)

    def _fault(self, key: Place) -> str:
        if key not in self._verdicts:
            try:
                measured = []
                for file in self.by_place[key]:
                    _, blocks = structure_blocks(
                        self.folder, file.path, self.device.names.get("s"), file.digest
                    )
                    measured += [
                        block for n, block in enumerate(blocks) if file.blocks is None or n in file.blocks
                    ]
                if not measured:
                    raise DataError("the file changed during the run. Run again")
                check_dummy(measured)
                self._verdicts[key] = ""
            except DataError as error:
                self._verdicts[key] = str(error)
        return self._verdicts[key]
