"""Reading a die's files into sweeps."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from biasmap.core.errors import DataError, UsageError
from biasmap.core.nominal import INPUTS
from biasmap.core.sweep import Array, Sweep, stack
from biasmap.ingest import formats, parse_cache, size_limits
from biasmap.ingest.bias.labels import BIPOLAR, FET, PLACE, TOUCHDOWN
from biasmap.ingest.bias.variables import complete, resolve
from biasmap.ingest.files import digest, read_bytes
from biasmap.ingest.formats.network import Block
from biasmap.ingest.formats.touchstone_bulk import read_plain
from biasmap.ingest.planning.job import DieData, DieFile, DieJob, Reject
from biasmap.ingest.recipe.declaration import OF_THE_MAP, ROLES
from biasmap.ingest.recipe.keys import unknown
from biasmap.ingest.text import printable

_BATCH_BYTES = 1_000_000
# The files found stand in for the templates.
_WITHOUT_EFFECT = {"name", "manifest", "limit", *OF_THE_MAP, *ROLES}


class _Point(NamedTuple):
    f: Array
    s: Array
    bias: dict[str, float]
    source: str
    block: int
    site: str | None = None
    retest: int | None = None


def read_file(path: str | os.PathLike[str], names: Mapping[str, str] | None = None) -> Sweep:
    """Read a Touchstone, MDM, MDIF or CITI file: S at 50 Ω and the bias that the file states, in SI units.

    Args:
        path: The file. Its content decides the format.
        names: The file's own names for our quantities, as in a recipe: `{"vgs": "V1", "s": "S_deemb"}`.

    Returns:
        A point for each block. If the blocks lie on several dies, the bias also has `die_x` and `die_y`.

    Raises:
        DataError: if the file, or any block of it, cannot be used.
    """
    return read_as(path, tuple(dict.fromkeys((*FET, *BIPOLAR))), dict(names or {}))


def read_as(path: str | os.PathLike[str], quantities: Sequence[str], names: Mapping[str, str]) -> Sweep:
    """`read_file` for one type's quantities, which settle whether a bare "3 V" is vds or vce."""
    for key in names.keys() - set(known := (*quantities, *PLACE, *TOUCHDOWN, "s")):
        raise UsageError(unknown("key in names", key, known))
    source, points, dies = printable(os.path.basename(path)), [], []
    try:
        blocks = formats.read_blocks(read_bytes(path), source, names.get("s"))
        axes = PLACE[2:] if len(blocks) > 1 else ()
        for n, block in enumerate(blocks):
            if block.problem:
                raise DataError(block.problem)
            found = complete(resolve(block.variables, (*quantities, *TOUCHDOWN, *axes), names, s=block.s))
            dies.append({axis: found.pop(axis) for axis in axes if axis in found})
            points.append(_point(block.f, block.s, found, source, n))
        if any(die != dies[0] for die in dies):
            points = [point._replace(bias=point.bias | die) for point, die in zip(points, dies, strict=True)]
        _check_size(len(points), max(len(point.f) for point in points), size_limits.BIASES_PER_FILE)
    except DataError as error:
        raise DataError(f"{printable(os.fspath(path))}: {error}.") from None
    return _sweep(points)


def _point(f: Array, s: Array, found: dict[str, Any], source: str, block: int) -> _Point:
    site, retest = found.pop("site", None), found.pop("retest", None)
    return _Point(f, s, found, source, block, site, retest)


def input_hash(job: DieJob) -> str:
    """A hash of all that a die's result rests on, wherever its folder lies. Nothing is parsed."""
    return _hash(job, {})


def _hash(job: DieJob, digests: Mapping[str, str]) -> str:
    def content(file: DieFile) -> str:
        try:
            return (
                digests.get(file.path)
                or file.digest
                or digest(read_bytes(os.path.join(job.folder, file.path)))
            )
        except DataError as error:
            return str(error)

    roles = {"files": job.files, **job.dummies, "saturation": job.saturation}
    files = {
        role: [(f.path, f.given, f.blocks, f.gaps, content(f)) for f in own] for role, own in roles.items()
    }
    rejects = [(reject.source, reject.block, reject.reason) for reject in job.rejects]
    settings = job.device.model_dump(exclude=_WITHOUT_EFFECT, exclude_defaults=True)
    return digest(
        json.dumps([settings, job.die, files, job.flags, rejects, job.problem], sort_keys=True).encode()
    )[:32]


def load_die(job: DieJob) -> DieData:
    """Read a die's files. A bad file or block becomes a reject.

    Raises:
        OSError: only for an error that may pass, so that the caller can retry.
    """
    reader = _Reader(job)
    problem = job.problem
    points: list[_Point] = []
    dummies: dict[str, list[_Point]] = {}
    saturation: list[_Point] = []
    try:
        longest = 0
        for point in reader.points(job.files):
            points.append(point)
            longest = max(longest, len(point.f))
            _check_size(len(points), longest, size_limits.BIASES_PER_DIE)
        saturation = list(reader.points(job.saturation, "unusable as a saturation file: "))
    except DataError as error:
        rejects = (*job.rejects, *(_reject(job, file, None, error) for file in job.files))
        return DieData(job, _sweep([]), rejects=rejects, input_hash=_hash(job, reader.digests))
    for role, files in job.dummies.items():
        for file in files:
            if found := list(reader.points([file], f"unusable as the {role} dummy: ", with_bias=False)):
                dummies.setdefault(role, []).append(found[0])
            else:
                problem = f"no usable {role} dummy: {file.path} changed during the run. Run again"
    if not _has_sites(job, points):
        points = [point._replace(site=None) if point.site else point for point in points]
    if problem:
        reader.rejects += [job.reject(point.source, point.block, problem, point.site) for point in points]
        points = []
    return DieData(
        job,
        _sweep(points),
        saturation=_sweep(saturation) if saturation else None,
        flags=job.flags,
        doubts=tuple(f"{source}: {doubt}" for doubt, source in reader.doubts.items()),
        rejects=(*job.rejects, *reader.rejects),
        input_hash=_hash(job, reader.digests),
        **{role: _sweep(own) for role, own in dummies.items()},
    )


def _has_sites(job: DieJob, points: Sequence[_Point]) -> bool:
    """A site that only the files' own text gives, and that tells no two apart, may be the die or the lab."""
    return "site" in job.device.names or _names_sites(job) or len({p.site for p in points} - {None}) > 1


def _names_sites(job: DieJob) -> bool:
    return any(name == "site" for file in job.files for name, _ in file.given)


def _reject(job: DieJob, file: DieFile, block: int | None, reason: object) -> Reject:
    return job.reject(file.path, block, reason, dict(file.given).get("site"))


class _Reader:
    """Reads a job's files, and keeps their hashes and their rejects."""

    def __init__(self, job: DieJob) -> None:
        self.job = job
        self.digests: dict[str, str] = {}
        self.rejects: list[Reject] = []
        self.doubts: dict[str, str] = {}

    def points(self, files: Sequence[DieFile], role: str = "", with_bias: bool = True) -> Iterator[_Point]:
        """`role` starts the reason of a reject that is not a measurement's."""
        device = self.job.device
        for file, blocks in self._read(files, role):
            given, source = dict(file.given), printable(file.path)
            lacking = [name for name in (*device.quantities, *TOUCHDOWN) if name not in given and with_bias]
            for n in file.blocks or range(len(blocks)):
                block, doubts = blocks[n], list[str]()
                try:
                    parse_cache.check_band(block)
                    found = given | resolve(
                        block.variables, lacking, device.names, doubts, s=block.s, swapped=device.swap_ports
                    )
                    found = complete(found, device.emitter_area_um2)
                    self._check_gaps(file, found)
                except DataError as error:
                    self.rejects.append(_reject(self.job, file, n, f"{role}{error}"))
                    continue
                for doubt in doubts:
                    self.doubts.setdefault(doubt, source)
                s = block.s[:, ::-1, ::-1] if device.swap_ports else block.s
                yield _point(block.f, s, found, source, n)

    def _check_gaps(self, file: DieFile, found: Mapping[str, object]) -> None:
        """An empty cell is often a merged one that a CSV file lost. Only a meter's reading can be spared."""
        for name, where in file.gaps:
            is_reading = name[0] == "i" and not found.keys().isdisjoint(INPUTS)
            if name not in found and not is_reading and (name != "site" or _names_sites(self.job)):
                raise DataError(
                    f"{where}: {name} is empty, and the file does not give it. Fill it in, or write n/a"
                )

    def _read(self, files: Sequence[DieFile], role: str) -> Iterator[tuple[DieFile, list[Block]]]:
        for batch in self._batches(files, role):
            named = [data if file.path.lower().endswith(".s2p") else b"" for file, data in batch]
            for (file, data), quick in zip(batch, read_plain(named), strict=True):
                try:
                    yield file, [quick] if quick else self._blocks(file, data, role)
                except DataError as error:
                    self.rejects.append(_reject(self.job, file, None, f"{role}{error}"))

    def _batches(self, files: Sequence[DieFile], role: str) -> Iterator[list[tuple[DieFile, bytes]]]:
        """Files with their content; without it if they may have been parsed before."""
        batch, size = [], 0
        for file in files:
            try:
                data = b"" if role or file.digest else read_bytes(os.path.join(self.job.folder, file.path))
            except DataError as error:
                self.rejects.append(_reject(self.job, file, None, error))
                continue
            if data:
                self.digests[file.path] = digest(data)
            batch.append((file, data))
            if (size := size + len(data)) > _BATCH_BYTES:
                yield batch
                batch, size = [], 0
        yield batch

    def _blocks(self, file: DieFile, data: bytes, role: str) -> list[Block]:
        wanted = self.job.device.names.get("s")
        if not role and not file.digest:
            return formats.read_blocks(data, file.path, wanted)
        read = parse_cache.structure_blocks if role else parse_cache.blocks_of
        self.digests[file.path], blocks = read(self.job.folder, file.path, wanted, file.digest)
        if file.digest and file.digest != self.digests[file.path]:
            raise DataError("the file changed during the run. Run again")
        return blocks


def _check_size(points: int, frequencies: int, most_points: int) -> None:
    if points > most_points or points * frequencies > size_limits.VALUES_PER_DIE:
        raise DataError(
            f"past the limit of {most_points:,} bias points, or of {size_limits.VALUES_PER_DIE:,} bias "
            "points × frequencies, for one die. Check that the recipe tells the dies apart, "
            "or split the device"
        )


def _sweep(points: Sequence[_Point]) -> Sweep:
    return stack(*zip(*points, strict=True)) if points else stack([], [])
