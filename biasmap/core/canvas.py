"""What the matplotlib figures share: the figure itself, and labels in which users' text stays text."""

import io
import warnings
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK, FAINT, ALARM = "#1f2933", "#5b6675", "#d55e00"

# For names in scripts that matplotlib's own font lacks.
_FALLBACKS = ("Malgun Gothic", "Microsoft YaHei", "Yu Gothic", "Arial Unicode MS", "Noto Sans CJK JP")


class Canvas(Figure):
    """A figure that shows itself in a notebook, though pyplot never saw it. `table` may hold its numbers."""

    table: Any = None

    def savefig(self, *args: Any, **options: Any) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@cache
def fonts() -> list[str]:
    installed = set(font_manager.get_font_names())
    return ["DejaVu Sans", *(name for name in _FALLBACKS if name in installed)]


def users_text() -> dict[str, Any]:
    """The properties of a text that is shown as it is."""
    return {"parse_math": False, "family": fonts()}


def literal(text: str) -> str:
    """A user's text within a label that has mathtext."""
    return text.replace("$", r"\$")


def side_legend(axes: Axes, handles: list[Any]) -> None:
    if handles:
        labels, font = [handle.get_label() for handle in handles], {"family": fonts(), "size": 9}
        axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, prop=font)


def titled(size: tuple[float, float], title: str, subtitle: str) -> Canvas:
    """A figure of `size` inches. `title` may hold mathtext; `subtitle` is shown as it is."""
    figure = Canvas(size, dpi=110, layout="constrained")
    figure.get_layout_engine().set(rect=(0, 0, 1, 1 - 0.65 / size[1]))  # type: ignore[union-attr,call-arg]
    figure.text(0.015, 1 - 0.3 / size[1], title, size=13, color=INK)
    figure.text(0.015, 1 - 0.54 / size[1], subtitle, size=9, color=FAINT, **users_text())
    return figure


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e9ed", linewidth=0.8)
    axes.set_axisbelow(True)
