"""The quick way through a die's Touchstone files: their numbers are converted together.

It takes only plain files, with a header and then nothing but full rows at rising frequencies, and gives the
same blocks as the general reader. Everything else, and every complaint, is left to that reader.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.sweep import Array
from biasmap.ingest import size_limits
from biasmap.ingest.bias.variables import Variable
from biasmap.ingest.formats import network, touchstone
from biasmap.ingest.formats.network import Block, Options
from biasmap.ingest.formats.numbers import convert, single_spaced
from biasmap.ingest.formats.two_port import check_two_port
from biasmap.ingest.text import decode

_HEADER = re.compile(rb"(?:[ \t]*+(?:[!#][^\n]*+|\r)?+\n)++")
_SINGLE_SPACED = re.compile(rb"(?:\S++ ){8}\S++\r?\n")
_BETWEEN_FILES = b"0 0 0 0 0 0 0 0 0\n"  # 0 Hz, which no plain file has


def _table(bodies: list[memoryview]) -> Array | None:
    data = _BETWEEN_FILES.join([b"", *bodies])
    if _SINGLE_SPACED.match(bodies[0]) and (table := single_spaced(data, 9)) is not None:
        return table
    rows = convert(data)
    return None if rows is None or (rows.counts != 9).any() else rows.values.reshape(-1, 9)


def read_plain(contents: Sequence[bytes]) -> list[Block | None]:
    """The block of each `.s2p` file that is plain, and None for the others."""
    alike: dict[Options, list[tuple[int, memoryview, list[Variable]]]] = defaultdict(list)
    for n, data in enumerate(contents):
        header = _HEADER.match(data)
        if not header or not data.endswith(b"\n") or data.find(b"!", header.end()) >= 0:
            continue
        try:
            if found := touchstone.plain_header(decode(header[0])):
                alike[found[0]].append((n, memoryview(data)[header.end() :], found[1]))
        except DataError:
            continue
    blocks: list[Block | None] = [None] * len(contents)
    for options, files in alike.items():
        table = _table([body for _, body, _ in files])
        if table is None:
            continue
        f = table[:, 0] * options.hertz
        edges = [*np.flatnonzero(f == 0).tolist(), len(f)]
        if len(edges) != len(files) + 1 or not ((f[1:] > f[:-1]) | (f[1:] == 0)).all():
            continue
        pairs = table[:, 1:]
        is_ri = options.form == "ri"  # whose pairs are complex numbers as they lie
        m = pairs.view(complex) if is_ri else network.to_complex(pairs[:, ::2], pairs[:, 1::2], options.form)
        m = m.reshape(-1, 2, 2)
        s = network.to_s(m.transpose(0, 2, 1), options.kind, options.reference, normalised=True)
        for (n, _, variables), start, end in zip(files, edges, edges[1:], strict=False):
            if 0 < end - start - 1 <= size_limits.FREQUENCIES:
                try:
                    check_two_port(own_f := f[start + 1 : end], own_s := s[start + 1 : end])
                except DataError:
                    continue
                blocks[n] = Block(own_f, own_s, variables)
    return blocks
