"""What planning hands to the workers, and what they hand back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from biasmap.core.sweep import Sweep
from biasmap.ingest.recipe.declaration import DeviceRecipe
from biasmap.ingest.text import printable


@dataclass(frozen=True)
class Reject:
    """A matched file, or one block of it, that gives no result. None means unknown, or every block."""

    source: str
    block: int | None
    reason: str
    die_x: int | None = None
    die_y: int | None = None
    lot: str | None = None
    wafer: str | None = None
    device: str | None = None
    site: str | None = None


class DieFile(NamedTuple):
    """A file to read for a die.

    Attributes:
        path: Relative to the wafer folder, with `/`.
        given: The bias, site and retest from its path or the manifest, as pairs of name and value.
        blocks: The die's blocks, if the file holds other dies' too; else None.
        digest: The content's hash at planning, if the choice of blocks rests on it.
        gaps: What its row of the manifest leaves empty and other rows do not, each with the row's place.
    """

    path: str
    given: tuple[tuple[str, Any], ...] = ()
    blocks: tuple[int, ...] | None = None
    digest: str = ""
    gaps: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class DieJob:
    """One device on one die. A borrowed dummy is already chosen, so the job holds only what it will read.

    `dummies` are by role: one file, or one for each site, temperature or retest that has its own.
    `rejects` are those found in planning. With a `problem`, such as no dummy at all, every point is rejected.
    """

    folder: Path
    lot: str
    wafer: str
    device: DeviceRecipe
    die: tuple[int, int]
    files: tuple[DieFile, ...] = ()
    dummies: Mapping[str, tuple[DieFile, ...]] = field(default_factory=dict)
    saturation: tuple[DieFile, ...] = ()
    flags: tuple[str, ...] = ()
    rejects: tuple[Reject, ...] = ()
    problem: str = ""

    @property
    def inputs(self) -> tuple[DieFile, ...]:
        return (*self.files, *(file for own in self.dummies.values() for file in own), *self.saturation)

    @property
    def paths(self) -> tuple[str, ...]:
        """Every file that the job reads."""
        return tuple(dict.fromkeys(file.path for file in self.inputs))

    @property
    def measurements(self) -> tuple[str, ...]:
        """The files that give rows."""
        return tuple(file.path for file in self.files)

    def reject(self, source: str, block: int | None, reason: object, site: str | None = None) -> Reject:
        return Reject(
            printable(source),
            block,
            printable(str(reason)),
            *self.die,
            self.lot,
            self.wafer,
            self.device.name,
            site,
        )


@dataclass(frozen=True)
class Plan:
    """What a run would do.

    Attributes:
        jobs: By device in the recipe's order, then by lot, wafer and die.
        rejects: Of files that belong to no job, such as an unreadable one that alone knew its die.
        unmatched: Files in the folder that the recipe does not use.
        problems: Messages for the user, such as a template that matches nothing, with the nearest paths.
        notes: Remarks that need no action.
    """

    jobs: tuple[DieJob, ...]
    rejects: tuple[Reject, ...]
    unmatched: tuple[str, ...]
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class DieData:
    """A die's files as read: at 50 Ω, with ports as the recipe says, over their whole band.

    A dummy has several points if the die's sites, temperatures or retests each have their own.
    `doubts` say why a bias was left empty, each after the first file that raised it.
    """

    job: DieJob
    sweep: Sweep
    open: Sweep | None = None
    short: Sweep | None = None
    saturation: Sweep | None = None
    flags: tuple[str, ...] = ()
    rejects: tuple[Reject, ...] = ()
    input_hash: str = ""
    pad: Sweep | None = None
    thru: Sweep | None = None
    doubts: tuple[str, ...] = ()
