"""Drawing a room from above. The only part of `pinch_env` that needs matplotlib."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.text import Annotation, Text
from numpy.typing import NDArray

from pinch_env.checks import Floats
from pinch_env.envs.snapshot import snapshot
from pinch_env.episodes.effects.traffic import burst_rate
from pinch_env.episodes.tasks import Task
from pinch_env.physics import geometry
from pinch_env.scenario import Scenario

_MOST_LABELS = 16
_PLACES = [(i, j) for j in sorted(range(12, -13, -1), key=abs) for i in range(-8, 9) if i or j]
_ANTENNA = "#D55E00"
_DEVICE = "#0072B2"
_ROLES = (("o", _DEVICE), ("X", "#882255"), ("D", "#009E73"), ("P", "black"), ("*", "#E69F00"))


class _Spreader(Artist):
    """Moves each label to the nearest free place. Sizes are known only when a figure is drawn."""

    zorder = -1

    def __init__(self, labels: list[Annotation], marks: Floats, lines: Floats) -> None:
        super().__init__()
        self._labels = labels
        self._marks = marks
        self._lines = lines
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        axes: Any = self.axes
        point = renderer.points_to_pixels(1.0)
        frame = axes.bbox.extents
        marks = axes.transData.transform(self._marks.reshape(-1, 2))
        taken = np.hstack([marks - 3.5 * point, marks + 3.5 * point])
        weights = np.ones(len(taken))  # covering a mark is better than covering a label
        for y in axes.transData.transform(np.outer(np.unique(self._lines), [0, 1]))[:, 1]:
            taken = np.vstack([taken, [frame[0], y - point, frame[2], y + point]])
            weights = np.append(weights, 0.02)  # worth 20 points of distance
        for label in self._labels:
            half = np.array(Text.get_window_extent(label, renderer).size) / 2 + 0.6 * point
            steps = np.array(_PLACES) * [1, 1 if label.xy[1] >= 0 else -1]
            offsets = np.sign(steps) * (half + 3.6 * point) + (steps - np.sign(steps)) * [
                half[0] / 2,
                half[1],
            ]
            centres = axes.transData.transform(label.xy) + offsets
            boxes = np.hstack([centres - half, centres + half])
            meets = (boxes[:, None, :2] < taken[:, 2:]) & (boxes[:, None, 2:] > taken[:, :2])
            outside = ((boxes[:, :2] < frame[:2]) | (boxes[:, 2:] > frame[2:])).any(axis=1)
            cost = 1e3 * (meets.all(axis=-1) @ weights + 5 * outside) + np.hypot(*offsets.T) / point
            best = int(cost.argmin())
            label.xyann = tuple(offsets[best] / point)
            label.arrow_patch.set_visible(np.abs(steps[best]).max() > 1)  # type: ignore[union-attr]
            taken = np.vstack([taken, boxes[best]])
            weights = np.append(weights, 100)


def guides_to_draw(scenario: Scenario) -> Floats:
    """Each guide's feed and far end (K, 2, 2), or none where it stands for a fixed array."""
    guides = scenario.guide_lines
    lines = np.stack([guides.feeds, guides.ends], axis=1)[..., :2]
    return lines[:0] if scenario.arrangement == "array" else lines


def draw_obstacles(axes: Axes, scenario: Scenario, **look: Any) -> list[Rectangle]:
    """Draw the part of each box that is in the room. The first has the label for a legend."""
    half = scenario.width / 2
    floors = np.clip(
        scenario.boxes[:, :4], [0, 0, -half, -half], [*[scenario.length] * 2, half, half]
    )
    patches = [
        Rectangle((x, y), x_to - x, y_to - y, label="_" if number else "obstacle", **look)
        for number, (x, x_to, y, y_to) in enumerate(floors)
    ]
    for patch in patches:
        axes.add_patch(patch)
    return patches


def marks_of_roles(scenario: Scenario, count: int) -> dict[str, tuple[str, str, list[int]]]:
    """For each role that a problem gives `count` devices: its marker, colour and devices."""
    roles = scenario.roles or ("device",)
    found: dict[str, tuple[str, str, list[int]]] = {}
    for device in range(count):
        role = roles[min(device, len(roles) - 1)].replace("$", r"\$").lstrip("_")[:24]  # as text
        found.setdefault(role, (*_ROLES[len(found) % len(_ROLES)], []))[2].append(device)
    return found


def draw_room(
    axes: Axes,
    scenario: Scenario,
    devices: Floats,
    positions: Floats | None = None,
    rates: Floats | None = None,
    names: Sequence[str] = (),
    clear: NDArray[np.bool_] | bool = True,
) -> None:
    """Draw the room from above, with its guides, antennas, devices and their rates.

    A position of NaN is a slot that is off. Links that are not `clear` are dotted.
    """
    length = scenario.length
    half = scenario.width / 2
    axes.add_patch(Rectangle((0, -half), length, 2 * half, facecolor="0.97", edgecolor="0.6"))
    draw_obstacles(axes, scenario, facecolor="0.6", alpha=0.55, linewidth=0)
    guides = guides_to_draw(scenario)
    for k, line in enumerate(guides):
        width = 2.5 if len(guides) == 1 else 1.5
        axes.plot(*line.T, color="0.35", linewidth=width, label="_" if k else "waveguide")
    if scenario.slot_positions.size:
        every = geometry.antenna_points(scenario, scenario.slot_positions)
        axes.plot(*every.T, "+", color="0.35", markersize=5, markeredgewidth=0.6)
    if len(guides):
        axes.plot(*guides[:, 0].T, "s", color="0.2", markersize=6, label="feed")
    antennas = np.empty((0, 2))
    if positions is not None:
        xs = positions.ravel()
        antennas = geometry.antenna_points(scenario, xs)[np.isfinite(xs)]
        if len(devices) * len(antennas) <= _MOST_LABELS**2:
            links = np.broadcast_to(clear, (len(devices), len(xs)))[:, np.isfinite(xs)]
            for (m, n), seen in np.ndenumerate(links):
                line = np.array([devices[m], antennas[n]]).T
                axes.plot(*line, "-" if seen else ":", color="0.75", linewidth=0.7, zorder=1)
        marks: dict[str, Any] = {"color": _ANTENNA, "markeredgecolor": "white", "markersize": 10}
        axes.plot(*antennas.T, "v", label="antenna", **marks)
    for role, (marker, colour, own) in marks_of_roles(scenario, len(devices)).items():
        axes.plot(*devices[own].T, marker, color=colour, markersize=7, label=role)
    labels = []
    for m, place in enumerate(devices if len(devices) <= _MOST_LABELS else []):
        parts = [names[m][:24]] if names and names[m] else []
        if rates is not None:
            parts.append(f"{rates[m]:.2f}")
        if parts:
            arrow = {
                "arrowstyle": "-",
                "linewidth": 0.4,
                "color": "0.4",
                "shrinkA": 0,
                "shrinkB": 3,
            }
            text: dict[str, Any] = {
                "ha": "center",
                "va": "center",
                "fontsize": "small",
                "parse_math": False,
            }
            labels.append(
                axes.annotate(
                    " ".join(parts),
                    place,
                    (0, 0),
                    textcoords="offset points",
                    arrowprops=arrow,
                    in_layout=False,
                    **text,
                )
            )
    axes.add_artist(
        _Spreader(
            labels,
            np.array([*devices, *antennas]) if labels else devices[:0],
            guides[guides[:, 0, 1] == guides[:, 1, 1], 0, 1],  # labels avoid those along x
        )
    )
    axes.set(xlim=(-0.04 * length, 1.04 * length), ylim=(-1.5 * half, 1.5 * half))
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal" if 1 <= length / scenario.width <= 6 else "auto")


def draw_queues(
    axes: Axes, scenario: Scenario, devices: Floats, backlogs: Floats, sending: np.ndarray
) -> None:
    """A disc around each device whose area is its backlog, and a ring if its source is on.

    The data of one mean burst is 40 points across.
    """
    areas = 1600 * np.minimum(backlogs / (burst_rate(scenario) * scenario.burst_seconds), 16)
    axes.scatter(devices[:, 0], devices[:, 1], areas, color=_DEVICE, alpha=0.25, linewidths=0)
    ring: dict[str, Any] = {"markerfacecolor": "none", "markeredgecolor": "black", "markersize": 11}
    axes.plot(*devices[sending].T, "o", label="sending", **ring)
    axes.plot([], [], "o", color=_DEVICE, alpha=0.25, markersize=11, label="backlog")


def add_key(axes: Axes) -> None:
    """A legend for `draw_room`, in a row above the axes' right end."""
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=8,
        frameon=False,
        fontsize=8,
        borderaxespad=0.1,
        handletextpad=0.4,
        columnspacing=1,
    )


def _keep_key_off(title: Text, axes: Axes) -> None:
    """Move the legend down into the axes if they are too narrow for it and their title."""
    axes.apply_aspect()
    key: Any = axes.get_legend()
    if title.get_window_extent().x1 > key.get_window_extent().x0:
        key.set_loc("upper right")


class Viewer:
    """A figure that is redrawn for each frame, in a window or in memory."""

    def __init__(self, window: bool) -> None:
        size = (8, 4)
        self._window = False
        if window:
            from matplotlib import pyplot

            self._figure = pyplot.figure("pinch-env", size, dpi=100)
            self._window = self._figure.canvas.required_interactive_framework is not None
            if self._window:
                self._figure.show()
            else:
                pyplot.close(self._figure)
                logging.getLogger(__name__).warning('No display: use render_mode="rgb_array".')
        if not self._window:
            self._figure = Figure(size, dpi=100)
            FigureCanvasAgg(self._figure)
        self._axes = self._figure.add_axes((0.08, 0.13, 0.9, 0.78))

    def frame(self, task: Task, room: int) -> NDArray[np.uint8]:
        """Draw one room of a task as it was last scored."""
        axes = self._axes
        seen = snapshot(task, room)
        axes.clear()
        draw_room(axes, task.scenario, seen.devices, seen.positions, seen.numbers, clear=seen.clear)
        if seen.queues:
            draw_queues(axes, task.scenario, seen.devices, *seen.queues)
        title = axes.set_title(seen.caption, loc="left", fontsize=11, parse_math=False)
        add_key(axes)
        _keep_key_off(title, axes)
        canvas = self._figure.canvas
        canvas.draw()
        if self._window:
            canvas.start_event_loop(0.04)
            return np.zeros((0, 0, 3), np.uint8)
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[attr-defined]

    def close(self) -> None:
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)
