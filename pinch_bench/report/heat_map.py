"""The figure of an `SnrMap`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.figure import Figure

from pinch_bench.report import style
from pinch_bench.snr_map import SnrMap
from pinch_env.checks import Floats
from pinch_env.envs.rendering import draw_obstacles, guides_to_draw, marks_of_roles
from pinch_env.physics import geometry
from pinch_env.scenario import Scenario

_MOST_LABELS = 8
_MOST_DECIBELS = 50


def figure_of(
    found: SnrMap, room: Scenario, devices: Floats, positions: Floats, names: Sequence[str]
) -> Figure:
    """Draw the SNR over the floor, with the devices and antennas. NaN is a slot that is off."""
    ratio = float(np.clip(room.width / room.length, 1 / 5, 1))
    half = room.width / 2
    figure = Figure((style.COLUMN_INCHES, 1.2 + 3 * ratio), layout="constrained")
    axes = figure.add_subplot()
    top = found.decibels.max()
    image = axes.imshow(
        found.decibels,
        "viridis",  # its lightness only rises, so it reads in grey
        vmin=max(found.decibels.min(), top - _MOST_DECIBELS),
        origin="lower",
        extent=(0, room.length, -half, half),
        aspect=ratio * room.length / room.width,
        interpolation="nearest",
    )
    for line in guides_to_draw(room):
        axes.plot(*line.T, "white", linewidth=0.5)
    boxes = draw_obstacles(axes, room, facecolor="0.8", edgecolor="black", linewidth=0.4)[:1]
    marks: dict[str, Any] = {"markersize": 5, "markeredgewidth": 0.6, "clip_on": False}
    (antennas,) = axes.plot(
        *geometry.antenna_points(room, positions).T,
        "v",
        color="black",
        markeredgecolor="white",
        **marks,
    )
    roles = marks_of_roles(room, len(devices))
    dots = [
        axes.plot(*devices[own].T, marker, color="white", markeredgecolor="black", **marks)[0]
        for marker, _, own in roles.values()
    ]
    is_labelled = len(devices) <= _MOST_LABELS
    for m, (x, y) in enumerate(devices if is_labelled else ()):
        side = 1 if x < 0.8 * room.length else -1
        is_below = y > 0.75 * half or -0.75 * half < y < 0
        axes.annotate(
            f"{style.short(names[m], 10) if names else ''} {found.at_devices[m]:.1f}".strip(),
            (x, y),
            (3 * side, -2 if is_below else 2),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="top" if is_below else "bottom",
            fontsize=6.5,
            path_effects=[patheffects.withStroke(linewidth=1.8, foreground="white")],
        )
    axes.set(xlabel="x (m)", ylabel="y (m)", xlim=(0, room.length), ylim=(-half, half))
    axes.spines[:].set_visible(True)
    raised = f" and z = {found.height_m:g} m" if room.device_heights.any() else ""
    heading = (
        f"SNR (dB) at {found.tx_power_dbm:g} dBm{raised}: the mean power over a Gaussian spot with "
        f"σ = {float(f'{100 * found.spot_m:.2g}'):g} cm, which averages the fringes out"
    )
    figure.colorbar(image, location="top", aspect=40, pad=0.04).set_label(
        style.label(heading, 56), fontsize=7
    )
    keys = [f"{role}, with its own SNR" if is_labelled else role for role in roles]
    keys += [str(box.get_label()) for box in boxes]
    figure.set_figheight(figure.get_figheight() + 0.25 * (len(keys) // 2))  # its further rows
    figure.legend(
        [antennas, *dots, *boxes], ["antenna", *keys], loc="outside lower center", ncols=2
    )
    return figure
