"""Min rate against transmit power, for M = N = 2, 3, 4."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pinch_bench.paper.claims import Measurements
from pinch_bench.paper.setup import POWERS_DBM, SIZES
from pinch_bench.report import line_styles, style

_POWER_LABEL = "Transmit power (dBm)"
_SCHEMES = {
    "sca": "(a) proposed",
    "sca-equal": "(b) equal shares",
    "conventional": "(c) conventional",
}
_BEYOND = {
    "search": "search",
    "pretrained": "pretrained",
    "centred": "centred array",
    "feedback": "feedback †",
    "above-trim": "above-trim †",
    "gradient": "gradient †",
    **_SCHEMES,
}


def _curve(measured: Measurements, policy: str, size: int, height: float) -> list[float]:
    return [float(measured.rates(policy, size, height, power).mean()) for power in POWERS_DBM]


def schemes(measured: Measurements, height: float) -> Figure:
    """The paper's figure: each scheme in its own style, and a dash for each size."""
    figure, axes = style.new_axes(2.7)
    schemes = [line_styles.of([name])[name] | {"markersize": 3.5} for name in _SCHEMES]
    dashes: list[dict[str, Any]] = [{"linestyle": dash} for dash in ("-", "--", ":")]
    for size, by_size in zip(SIZES, dashes, strict=True):
        for scheme, by_scheme in zip(_SCHEMES, schemes, strict=True):
            curve = _curve(measured, scheme, size, height)
            axes.plot(POWERS_DBM, curve, markevery=2, markeredgewidth=0.7, **by_scheme | by_size)
    axes.set(
        xlabel=_POWER_LABEL,
        ylabel=measured.results.rankings[0].quantity.heading,
        xticks=POWERS_DBM[::2],
    )
    handles = [Line2D([], [], color="0.3", **line_style) for line_style in dashes]
    handles += [Line2D([], [], **line_style | {"linestyle": "none"}) for line_style in schemes]
    style.legend_below(
        figure, handles, [*(f"M = N = {size}" for size in SIZES), *_SCHEMES.values()]
    )
    return figure


def beyond(measured: Measurements, height: float) -> Figure:
    """A panel for each size, since ten curves each would not fit one."""
    figure = Figure((style.COLUMN_INCHES, 5.65), layout="constrained")
    panels = figure.subplots(len(SIZES), sharex=True)
    for axes, size in zip(panels, SIZES, strict=True):
        lines = axes.plot(
            POWERS_DBM, _curve(measured, "bound", size, height), color="0.75", linewidth=3
        )
        for index, policy in enumerate(_BEYOND):
            line_style = line_styles.of(_BEYOND)[policy] | {"linewidth": 0.8, "markersize": 3.5}
            lines += axes.plot(
                POWERS_DBM,
                _curve(measured, policy, size, height),
                markevery=(index % 4, 4),
                **line_style,
            )
        axes.text(0.03, 0.9, f"M = N = {size}", transform=axes.transAxes)
        axes.set(ylabel=measured.results.rankings[0].quantity.heading, xticks=POWERS_DBM[::2])
        axes.grid(True)
    panels[-1].set_xlabel(_POWER_LABEL)
    first = int(measured.results.rankings[0].bound is None)
    style.legend_below(figure, lines[first:], ["bound on pinching", *_BEYOND.values()][first:])
    return figure
