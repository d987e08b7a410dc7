"""A device type's circuit as an SVG drawing, laid out from its declaration.

The signal path from port 1 to port 2 runs along a rail, and further branches between its nodes bridge it.
The others hang from it, down to the common node or to ground. A node off the rail that a third branch
joins is named at both places, which spares a crossing. Each element is a group with its name in
`data-element` and an empty text of class `value`, which the page fills.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from html import escape
from itertools import pairwise

from biasmap.devices.circuit import GROUND, PORTS, Branch, DeviceType, Parallel, Part, Series, names_in

_LENGTH = 68  # of one element along its wire
_ACROSS = {False: 62, True: 90}  # room beside a horizontal and a vertical element, with its text
_SOURCE, _NAMED = "source", "@"  # a part that starts with _NAMED is a node's name

_SHAPES = {  # along the x axis, from −16 to 16
    "Ω": "M-16 0l2.7-6 5.3 12 5.3-12 5.4 12 5.3-12 5.3 12 2.7-6",
    "F": "M-16 0h12m0-11v22m8-22v22m0-11h12",
    "H": "M-16 0a4 6 0 0 1 8 0a4 6 0 0 1 8 0a4 6 0 0 1 8 0a4 6 0 0 1 8 0",
    _SOURCE: "M-16 0l16-14 16 14-16 14zM-7 0h14m-5-4l5 4-5 4",
}


def _prune(part: Part, present: Collection[str]) -> Part | None:
    if isinstance(part, str):
        return part if part in present else None
    rest = [kept for inner in part if (kept := _prune(inner, present)) is not None]
    return type(part)(*rest) if len(rest) > 1 else rest[0] if rest else None


def _size(part: Part) -> tuple[int, int]:
    """A part's length and width, in elements."""
    if isinstance(part, str):
        return int(not part.startswith(_NAMED)), 1
    lengths, widths = zip(*map(_size, part), strict=True)
    return (sum(lengths), max(widths)) if isinstance(part, Series) else (max(lengths), sum(widths))


def _paths(branches: tuple[Branch, ...], path: list[str], avoid: set[str]) -> Iterator[list[str]]:
    if path[-1] == PORTS[1]:
        yield path
    for branch in branches:
        for here, there in ((branch.a, branch.b), (branch.b, branch.a)):
            if here == path[-1] and there not in avoid and there not in path:
                yield from _paths(branches, [*path, there], avoid)


class _Sheet:
    def __init__(self, kind: DeviceType) -> None:
        self.kind = kind
        self.items: list[str] = []

    def wire(self, *corners: tuple[float, float]) -> None:
        self.items.append(f'<path d="M{"L".join(f"{x:g} {y:g}" for x, y in corners)}"/>')

    def dot(self, x: float, y: float) -> None:
        self.items.append(f'<circle class="joint" cx="{x:g}" cy="{y:g}" r="2.4"/>')

    def ground(self, x: float, y: float) -> None:
        self.items.append(f'<path d="M{x:g} {y:g}v8m-11 0h22m-18 4h14m-10 4h6"/>')

    def element(self, name: str, x: float, y: float, vertical: bool) -> None:
        element = self.kind.element[name]
        source = next((source for source in self.kind.sources if source.gain[0] == name), None)
        shape = _SHAPES[_SOURCE if source else "Ω" if element.unit == "S" else element.unit]
        base, _, index = map(escape, element.symbol.partition("_"))
        symbol = f'<tspan font-style="italic">{base}</tspan><tspan dy="3" font-size="10">{index}</tspan>'
        if source and source.delay:
            symbol += '<tspan dy="-3">·e</tspan><tspan dy="-5" font-size="10">−jωτ</tspan>'
        left = 18 if source else 14
        above, below = (f'x="{left}" y="-3"', f'x="{left}" y="14"') if vertical else ('y="-17"', 'y="26"')
        self.items.append(
            f'<g data-element="{name}" transform="translate({x:g} {y:g})"'
            f' text-anchor="{"start" if vertical else "middle"}">'
            f'<path d="{shape}" transform="rotate({90 * vertical})"/>'
            f'<text {above}>{symbol}</text><text class="value" {below}></text></g>'
        )

    def part(self, part: Part, start: float, end: float, side: float, vertical: bool) -> None:
        """Draw a part from `start` to `end` along its direction, at `side` across it."""

        def at(along: float, across: float = side) -> tuple[float, float]:
            return (across, along) if vertical else (along, across)

        if isinstance(part, str) and part.startswith(_NAMED):
            x, y = at(start)
            self.dot(x, y)
            self.items.append(f'<text x="{x - 6:g}" y="{y + 4:g}" text-anchor="end">{part[1:]}</text>')
        elif isinstance(part, str):
            middle = (start + end) / 2
            self.wire(at(start), at(middle - 16))
            self.wire(at(middle + 16), at(end))
            self.element(part, *at(middle), vertical)
        elif isinstance(part, Series):
            step = (end - start) / _size(part)[0]
            for inner in part:
                self.part(inner, start, start + step * _size(inner)[0], side, vertical)
                start += step * _size(inner)[0]
        else:
            self.wire(at(start), at(start + 10))
            self.wire(at(end - 10), at(end))
            across = side
            for inner in part:
                for along in (start + 10, end - 10):
                    self.wire(at(along), at(along, across))
                    self.dot(*at(along))
                self.part(inner, start + 10, end - 10, across, vertical)
                across += _size(inner)[1] * _ACROSS[vertical] * (1 if vertical else -1)


def _parts(kind: DeviceType, present: Collection[str], inner: set[str]) -> dict[frozenset[str], list[Part]]:
    """What lies between any two nodes, once the branches that meet off the nodes `inner` are joined."""
    drawn = {*present, *kind.source.gain}
    branches = [*(Branch(source.a, source.b, source.gain[0]) for source in kind.sources), *kind.branches]
    for node in dict.fromkeys(n for branch in branches for n in (branch.a, branch.b) if n not in inner):
        upper, lower, *others = meeting = [branch for branch in branches if node in (branch.a, branch.b)]
        others = [branch for branch in others if _prune(branch.part, drawn)]
        drawn |= {_NAMED + node} if others else set()
        branches = [branch for branch in branches if branch not in meeting]
        branches.append(Branch(upper.a, lower.b, Series(upper.part, _NAMED + node, lower.part)))
        branches += [Branch(branch.a, _NAMED, Series(branch.part, _NAMED + node)) for branch in others]
    between: dict[frozenset[str], list[Part]] = {}
    for branch in branches:
        part = _prune(branch.part, drawn)
        pieces = [] if part is None else list(part) if isinstance(part, Parallel) else [part]
        between.setdefault(frozenset((branch.a, branch.b)), []).extend(pieces)
    return between


def schematic(kind: DeviceType, present: Collection[str]) -> str:
    """The circuit with the elements in `present`; an absent one on the signal path is a plain wire."""
    common, sheet = kind.source.b, _Sheet(kind)
    basic = tuple(
        b for b in kind.branches if any("basic" in kind.element[n].circuits for n in names_in(b.part))
    )
    rail = max(_paths(basic, [PORTS[0]], {common, GROUND}), key=len)
    between = _parts(kind, present, {*rail, common, GROUND})

    def take(a: str, b: str) -> list[Part]:
        return between.pop(frozenset((a, b)), [])

    hanging = [p for ends, parts in between.items() if ends & {common, GROUND, _NAMED} for p in parts]
    depth = 24 + _LENGTH * max(2, *(_size(part)[0] for part in hanging))
    x, top, feet, spans = 14.0, 34.0, [], {}
    for node, following in pairwise([*rail, ""]):
        inner, outer = [(p, True) for p in take(node, common)], [(p, False) for p in take(node, GROUND)]
        outer += [(p, False) for p in take(node, _NAMED)]
        # Branches to ground stay outside those to the common node, whose wire they would cross.
        columns = outer + inner if rail.index(node) < rail.index(kind.source.a) else inner + outer
        first = x = x + 16 * bool(columns)
        for part, to_common in columns:
            named = names_in(part)[-1].startswith(_NAMED)
            sheet.part(part, 0, depth - 30 * named, x, True)
            sheet.dot(x, 0)
            if to_common:
                feet.append(x)
            elif not named:
                sheet.ground(x, depth)
            last = x
            x += _size(part)[1] * _ACROSS[True] + 12 * (part == kind.source.gain[0])
        if columns:
            x -= 20 if node == PORTS[1] else 56
            sheet.wire((first - 16, 0), (x, 0))
        spans[node] = (first, last) if columns else (x, x)
        if following:
            parts = take(node, following)
            if parts:
                part = Parallel(*parts) if len(parts) > 1 else parts[0]
                length = _size(part)[0] * _LENGTH + 20 * (_size(part)[1] > 1)
                sheet.part(part, x, x + length, 0, False)
                top = max(top, 34 + (_size(part)[1] - 1) * _ACROSS[False])
            else:
                length = 24
                sheet.wire((x, 0), (x + length, 0))
            x += length

    foot, bottom = (feet[0] + feet[-1]) / 2, depth
    sheet.wire((feet[0], depth), (feet[-1], depth))
    for joint in (*feet[1:-1], foot):
        sheet.dot(joint, depth)
    for part in take(common, GROUND):
        sheet.part(part, bottom, bottom + _size(part)[0] * 54, foot, True)
        bottom += _size(part)[0] * 54
    sheet.ground(foot, bottom)
    for part in take(common, _NAMED):
        sheet.part(part, depth, depth + _LENGTH, feet[0], True)
        sheet.dot(feet[0], depth)
        bottom = max(bottom, depth + _LENGTH - 16)
    for ends, parts in between.items():  # what remains bridges the rail
        for part in parts:
            a, b = sorted(ends, key=rail.index)
            left, right, level = spans[a][1], spans[b][0], -(top + 34)
            for end in (left, right):
                sheet.wire((end, 0), (end, level))
                sheet.dot(end, 0)
            sheet.part(part, left, right, level, False)
            top += _size(part)[1] * _ACROSS[False] + 6
    for number, port in ((1, 10), (2, x + 4)):
        sheet.items.append(f'<circle cx="{port:g}" r="4"/><text x="{port - 4:g}" y="-11">{number}</text>')
    box = f"0 {-top:g} {x + 16:g} {top + bottom + 24:g}"
    drawing = "".join(sheet.items)
    return f'<svg xmlns="http://www.w3.org/2000/svg" class="circuit" viewBox="{box}">{drawing}</svg>'
