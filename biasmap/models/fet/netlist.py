"""The FET's equations printed as an ngspice subcircuit and as a Verilog-A module."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from biasmap.models.fet.equations import NUMBERS, OUTER, Value, transistor

_SUM, _PRODUCT, _ATOM = range(3)  # how tightly a term binds


@dataclass(frozen=True)
class Term:
    """An expression as text that both languages read. Arithmetic on it gives a longer one."""

    text: str
    binding: int = _ATOM
    __array_ufunc__ = None  # numpy's numbers leave the arithmetic to this class

    @staticmethod
    def _operator(sign: str, binding: int, swapped: bool = False) -> Callable[[Term, Value], Term]:
        def apply(self: Term, other: Value) -> Term:
            left, right = (_term(other), self) if swapped else (self, _term(other))
            if (left.text, sign) == ("0.0", " + "):
                return right
            return Term(f"{left.within(binding)}{sign}{right.within(binding + 1)}", binding)

        return apply

    __add__, __radd__ = _operator(" + ", _SUM), _operator(" + ", _SUM, swapped=True)
    __sub__, __rsub__ = _operator(" - ", _SUM), _operator(" - ", _SUM, swapped=True)
    __mul__, __rmul__ = _operator("*", _PRODUCT), _operator("*", _PRODUCT, swapped=True)
    __truediv__, __rtruediv__ = _operator("/", _PRODUCT), _operator("/", _PRODUCT, swapped=True)

    def __neg__(self) -> Term:
        return Term(f"(-{self.within(_ATOM)})")

    def __str__(self) -> str:
        return self.text

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def _number(value: float) -> str:
    return repr(float(f"{value:.10g}"))  # always with a point or an exponent: Verilog-A's 1/3 is 0


def _term(value: Value) -> Term:
    if isinstance(value, Term):
        return value
    return Term(f"({_number(value)})" if value < 0 else _number(value))


def _function(name: str) -> Callable[[Printer, Value], Value]:
    return lambda _, x: Term(f"{name}({x})") if isinstance(x, Term) else getattr(NUMBERS, name)(x)


def _wrapped(line: str, continuation: str) -> str:
    """A long line broken before its plus signs."""
    lines = [""]
    for piece in re.split(r"(?= \+ )", line):
        if lines[-1] and len(lines[-1] + piece) > 106:
            lines.append(continuation)
        lines[-1] += piece
    return "\n".join(lines)


class Printer:
    """What `equations.transistor` speaks to. A p-channel device has every voltage and current turned round.

    A language adds `element(name, a, b)`, `let(name, value)`, `current(name, a, b, amperes)`,
    `charge(name, a, b, farads, volts)` and `state(name, time, target)`, a node that follows its target.
    """

    tanh, exp, sqrt, softplus = map(_function, ("tanh", "exp", "sqrt", "softplus"))

    def __init__(self, values: Mapping[str, float], polarity: int) -> None:
        self.values, self.polarity = values, polarity
        self.lines: list[str] = []

    def ends(self, *nodes: str, between: str = ",") -> str:
        return between.join(nodes[:: self.polarity])

    def voltage(self, *nodes: str) -> Term:
        return Term(f"V({self.ends(*nodes)})")


class _Spice(Printer):
    def element(self, name: str, a: str, b: str) -> None:
        self.lines.append(f"{name.capitalize()} {a} {b} {_number(self.values[name])}")

    def let(self, name: str, value: Value) -> Term:
        self.lines.append(f"B{name} {name} 0 V = {value}")
        return self.voltage(name)

    def current(self, name: str, a: str, b: str, amperes: Value) -> None:
        self.lines.append(f"B{name} {self.ends(a, b, between=' ')} I = {amperes}")

    def charge(self, name: str, a: str, b: str, farads: float, volts: Value) -> None:
        # A B source's ddt() is zero in ngspice's AC analysis, so a capacitor differentiates.
        self.let(name, volts)
        self.lines += [f"C{name} {name} {name}_flow {_number(farads)}", f"V{name} {name}_flow 0 0"]
        self.lines.append(f"F{name} {self.ends(a, b, between=' ')} V{name} 1")

    def state(self, name: str, time: float, target: Value) -> None:
        self.lines += [
            f"B{name} 0 {name} I = {target - self.voltage(name)}",
            f"C{name} {name} 0 {_number(time)}",
        ]


class _VerilogA(Printer):
    def __init__(self, values: Mapping[str, float], polarity: int) -> None:
        super().__init__(values, polarity)
        self.variables: list[str] = []
        self.nodes = list(dict.fromkeys(node for _, *nodes in OUTER for node in nodes))

    def element(self, name: str, a: str, b: str) -> None:
        forms = {
            "r": "I({0}) <+ V({0})/{1};",
            "c": "I({0}) <+ ddt({1}*V({0}));",
            "l": "V({0}) <+ ddt({1}*I({0}));",
        }
        self.lines.append(forms[name[0]].format(f"{a},{b}", name))

    def let(self, name: str, value: Value) -> Term:
        self.variables.append(name)
        self.lines.append(f"{name} = {value};")
        return Term(name)

    def current(self, name: str, a: str, b: str, amperes: Value) -> None:
        self.lines.append(f"I({self.ends(a, b)}) <+ {self.let(f'i{name}', amperes)};")

    def charge(self, name: str, a: str, b: str, farads: Value, volts: Value) -> None:
        self.lines.append(f"I({self.ends(a, b)}) <+ ddt({self.let(name, farads * volts)});")

    def state(self, name: str, time: Value, target: Value) -> None:
        self.nodes.append(name)
        own = self.voltage(name)
        self.lines.append(f"I({name}) <+ {own - target} + ddt({time * own});")


def subcircuit(name: str, values: Mapping[str, float], polarity: int) -> str:
    """The model for ngspice, with its parameters as numbers."""
    printer = _Spice(values, polarity)
    transistor(printer, values)
    # With max() and abs(), ngspice's derivative would be wrong at exactly 0, as in an unbiased device.
    softplus = ".func softplus(x) {x > 0 ? x + ln(1 + exp(-x)) : ln(1 + exp(x))}"
    lines = [_wrapped(line, "+") for line in printer.lines]
    return "\n".join([f".subckt {name} g d s", softplus, *lines, ".ends", ""])


def verilog_a(name: str, values: Mapping[str, float], polarity: int) -> str:
    """The model as the module `<name>_va`. The ending keeps a device's name from being a keyword."""
    printer = _VerilogA(values, polarity)
    transistor(printer, {key: Term(key) for key in values})
    lines = [
        '`include "disciplines.vams"',
        "",
        f"module {name}_va(g, d, s);",
        "    inout g, d, s;",
        f"    electrical {', '.join(printer.nodes)};",
        "",
        *(f"    parameter real {key} = {_number(value)};" for key, value in values.items()),
        "",
        *(
            f"    real {', '.join(printer.variables[n : n + 8])};"
            for n in range(0, len(printer.variables), 8)
        ),
        "",
        "    analog function real softplus;",
        "        input x;",
        "        real x;",
        "        softplus = (x > 0.0) ? x + ln(1.0 + exp(-x)) : ln(1.0 + exp(x));",
        "    endfunction",
        "",
        "    analog begin",
        *(_wrapped(8 * " " + line, 11 * " ") for line in printer.lines),
        "    end",
        "endmodule",
        "",
    ]
    return "\n".join(lines)
