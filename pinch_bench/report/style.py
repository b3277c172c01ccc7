"""The look of every figure: one journal column wide, and legible without colour."""

import contextlib
import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pinch_bench.report.table import one_line
from pinch_env.storage import replacing

COLUMN_INCHES = 3.5
_SETTINGS: dict[Any, Any] = {
    "font.size": 8, "axes.titlesize": 8, "legend.fontsize": 7, "legend.frameon": False,
    "xtick.labelsize": 7, "ytick.labelsize": 7, "lines.linewidth": 1.1, "lines.markersize": 4,
    "axes.spines.top": False, "axes.spines.right": False, "grid.color": "0.9",
    "axes.axisbelow": True, "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.parse_math": False, "text.usetex": False,  # a policy's name is text
}  # fmt: skip


@contextlib.contextmanager
def journal() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS):
        yield


def set_title(figure: Figure, title: str) -> None:
    """Say which setting the figure shows. It grows to make room."""
    # Lines break between settings, and not inside one.
    joined = " ".join(part.replace(" ", "\u00a0") for part in re.split(r"(?<=,) ", title))
    lines = textwrap.wrap(joined, 58, break_long_words=True)
    figure.set_figheight(figure.get_figheight() + 0.14 * len(lines))
    figure.suptitle("\n".join(lines).replace("\u00a0", " "), fontsize=7.5)


def new_axes(height: float) -> tuple[Figure, Axes]:
    figure = Figure((COLUMN_INCHES, height), layout="constrained")
    axes = figure.add_subplot()
    axes.grid(True)
    return figure, axes


def share_scale(panels: Sequence[Axes]) -> None:
    """Give related axes one y range, whichever figures they are in."""
    ends = [end for axes in panels for end in axes.get_ylim()]
    for axes in panels:
        axes.set_ylim(min(ends), max(ends))


def drawable(text: str) -> str:
    """Replace each character that the fonts lack by its code, with a warning."""
    if text.isascii():
        return text
    families = matplotlib.rcParams["font.family"]
    paths = (font_manager.findfont(font_manager.FontProperties(family=[each])) for each in families)
    fonts = [font_manager.get_font(path) for path in paths]
    missing = [c for c in dict.fromkeys(text) if not any(f.get_char_index(ord(c)) for f in fonts)]
    if missing:
        warnings.warn(
            f"the figures' font has no {''.join(missing)!r}, so they write its code; rename it, "
            "or add a font that has it to matplotlib's font.family",
            stacklevel=1,
        )
    return "".join(f"(U+{ord(c):04X})" if c in missing else c for c in text)


def short(name: str, most: int = 34) -> str:
    name = drawable(one_line(name))
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-most // 2 :]}"


def label(text: str, width: int = 52) -> str:
    """Break an axis label into as many lines as it takes."""
    return "\n".join(textwrap.wrap(drawable(one_line(text)), width))


def legend_below(figure: Figure, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Put the legend below the figure, which grows to make room. Long names get a line each."""
    columns = 2 if max(map(len, names)) <= 19 else 1
    figure.set_figheight(figure.get_figheight() + 0.15 * math.ceil(len(names) / columns))
    labels = [short(name, 44) for name in names]
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, handlelength=3)


def save(figure: Figure, folder: Path, name: str) -> bytes:
    """Write the PDF and the PNG, and return the PNG."""
    folder.mkdir(exist_ok=True)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=300)
    with replacing(folder / f"{name}.png") as scratch:
        scratch.write_bytes(png.getvalue())
    with replacing(folder / f"{name}.pdf") as scratch:
        figure.savefig(scratch, metadata={"CreationDate": None})
    return png.getvalue()
