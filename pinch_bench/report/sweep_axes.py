"""Which of a sweep's fields run along a figure, which are overlaid, and which get a figure each."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

MOST_OVERLAID = 8
Point = Mapping[str, Any]


class SweepAxes(NamedTuple):
    """Which varied fields lie along the x axis, which are overlaid, and which split figures."""

    along: list[str]
    overlaid: list[str]

    def figures(self, points: Sequence[Point]) -> list[list[list[int]]]:
        """The points' indices: for each figure, for each overlaid value, along the axis."""
        found: dict[str, dict[str, list[int]]] = {}
        for index, point in enumerate(points):
            rest = [
                value for name, value in point.items() if name not in (*self.along, *self.overlaid)
            ]
            own = repr([point[name] for name in self.overlaid])
            found.setdefault(repr(rest), {}).setdefault(own, []).append(index)
        return [list(each.values()) for each in found.values()]


def _tied(points: Sequence[Point], key: str, flag: str) -> list[str]:
    """The field that `key` names, with those that have its value at every point."""
    name = key.partition("+")[0].strip().replace("-", "_")
    if name not in points[0]:
        varied = ", ".join(points[0]) or "nothing"
        raise ValueError(f"{flag} takes a field that is varied, got {key!r}; this varies {varied}")
    values = {
        each: [
            repr(point[each]) if isinstance(point[each], list) else point[each] for point in points
        ]
        for each in points[0]
    }
    return [each for each in values if values[each] == values[name]]


def chosen(
    points: Sequence[Point], along: str | None, overlay: str | Iterable[str] | None
) -> SweepAxes:
    """Check the user's choice of axes. By default x is the first field that is not overlaid."""
    keys = [overlay] if isinstance(overlay, str) else list(overlay or ())
    overlaid = list(dict.fromkeys(name for key in keys for name in _tied(points, key, "overlay")))
    along = along or next((name for name in points[0] if name not in overlaid), None)
    axes = SweepAxes(_tied(points, along, "along") if along else [], overlaid)
    if overlaid and not set(axes.along) - set(overlaid):
        raise ValueError("overlay needs another varied field for the figures to run along")
    if (count := len(axes.figures(points)[0])) > MOST_OVERLAID:
        raise ValueError(f"a figure can overlay {MOST_OVERLAID} values, got {count}")
    return axes
