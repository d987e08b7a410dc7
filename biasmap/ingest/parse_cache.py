"""Files that are needed again, parsed once in a process: dummies, and files that hold many dies."""

import threading
from collections import OrderedDict
from collections.abc import Sequence
from pathlib import Path, PurePath

import numpy as np

from biasmap.core.errors import DataError
from biasmap.ingest import formats
from biasmap.ingest.files import digest, read_bytes
from biasmap.ingest.formats.network import Block
from biasmap.ingest.formats.two_port import check_two_port

_CAPACITY = 200_000_000  # bytes of arrays: a file at the size limit
_SMALL = 100_000  # what an entry counts for at least, so that a long-lived process keeps few of them
_lock = threading.Lock()
_kept: OrderedDict[tuple[str, str, str | None], tuple[list[Block], int]] = OrderedDict()
_size = 0


def blocks_of(folder: Path, path: str, wanted: str | None, known: str = "") -> tuple[str, list[Block]]:
    """The hash of a file's content, and its blocks. If the hash is `known`, reading may be spared."""
    suffix = PurePath(path).suffix.lower()
    if kept := _kept.get((known, suffix, wanted)):
        return known, kept[0]
    data = read_bytes(folder / path)
    key = (digest(data), suffix, wanted)
    blocks = kept[0] if (kept := _kept.get(key)) else formats.read_blocks(data, path, wanted)
    _keep(key, blocks)
    return key[0], blocks


def _keep(key: tuple[str, str, str | None], blocks: list[Block]) -> None:
    global _size
    with _lock:
        if key not in _kept:
            _kept[key] = blocks, max(sum(block.s.nbytes + block.f.nbytes for block in blocks), _SMALL)
            _size += _kept[key][1]
        _kept.move_to_end(key)
        while _size > _CAPACITY and len(_kept) > 1:
            _size -= _kept.popitem(last=False)[1][1]


def structure_blocks(folder: Path, path: str, wanted: str | None, known: str = "") -> tuple[str, list[Block]]:
    """The same for a dummy or a saturation file, which need not use the measurements' name for S."""
    try:
        return blocks_of(folder, path, wanted, known)
    except DataError:
        if not wanted:
            raise
        return blocks_of(folder, path, None, known)


def check_band(block: Block) -> None:
    """Refuse a damaged block, and the single low frequency that `read_blocks` lets pass."""
    if block.problem:
        raise DataError(block.problem)
    if len(block.f) == 1:
        check_two_port(block.f, block.s)


def check_dummy(blocks: Sequence[Block]) -> None:
    """Several measurements of one dummy can stand for it only if they agree."""
    for block in blocks:
        check_band(block)
    f, s = blocks[0].f, blocks[0].s
    if np.isfinite(s).all(axis=(1, 2)).sum() < 2:
        raise DataError("fewer than two usable frequencies. Measure it again")
    for other in blocks[1:]:
        if (
            other.f.shape != f.shape
            or not np.allclose(other.f, f, rtol=1e-6, atol=0)
            or (abs(other.s - s) > 0.03).any()
        ):
            raise DataError(
                f"one of {len(blocks)} measurements that differ. Narrow the template, or keep only one"
            )
