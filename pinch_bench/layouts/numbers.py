"""A column of cells as numbers, in metres or dBm."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pinch_bench.layouts import text, units
from pinch_env.checks import Floats

Where = Callable[[int], str]


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _quickly(cells: Sequence[Any]) -> Floats | None:
    """Convert a whole column at once. Returns None unless every cell is a plain finite number."""
    try:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
            values = cells.astype(float)
        else:
            joined = "\n".join(cells)
            if "_" in joined or not joined.isascii():
                return None
            values = np.array(joined.replace(",", ".").split("\n"), float)
    except (TypeError, ValueError):
        return None
    return values if len(values) == len(cells) and np.isfinite(values).all() else None


class Numbers:
    """Reads columns, and at the end settles whether 1,550 cm was 1550 cm or 1.55 cm.

    Only centimetres and millimetres raise the question: no room is thousands of metres long.
    """

    def __init__(self, decimal: str | None, longest: float = 0.0) -> None:
        """`decimal` is the mark that the user named. No coordinate reaches `longest` metres."""
        self._decimal = decimal
        self._longest = longest
        self._sure_marks: set[str] = set()
        self._has_hundreds = False
        self._doubtful: list[tuple[Floats, int, str, Where]] = []

    def read(
        self, cells: Sequence[Any], meaning: str, unit: str | list[str], where: Where
    ) -> Floats:
        """Return a column in metres or dBm, with NaN for an empty z or power.

        `unit` is the column's, or each cell's. `settle` may still change the array that is
        returned.
        """
        kinds = {unit} if isinstance(unit, str) else set(unit)
        own = [unit] * len(cells) if isinstance(unit, str) else unit
        values = _quickly(cells)
        if values is None:
            values = np.full(len(cells), np.nan)
            for i, cell in enumerate(cells):
                if meaning in "xy" or not is_blank(cell):
                    if (value := text.number(str(cell), own[i])) is None:
                        shown = cell.item() if isinstance(cell, np.generic) else cell
                        found = "is empty" if is_blank(cell) else f"is {shown!r:.60}"
                        raise ValueError(
                            f"{where(i)}: {meaning} {found}; it must be a finite number"
                        )
                    values[i] = value
        for kind in kinds:
            rows = np.full(len(own), True) if len(kinds) == 1 else np.equal(own, kind)
            if kind in units.MILLIWATTS and (values[rows] <= 0).any():
                i = int(np.argmax(rows & (values <= 0)))
                raise ValueError(
                    f"{where(i)}: a power that is not in dB must be above 0, got {values[i]:g}"
                )
            values[rows] = units.converted(values[rows], kind)
        if kinds & {"cm", "mm"}:
            self._watch(cells, own, values, where)
        return values

    def _watch(self, cells: Sequence[Any], own: list[str], values: Floats, where: Where) -> None:
        """Note the cells such as 1,550 that are in doubt, and the marks of those that are not."""
        for i, (cell, unit) in enumerate(zip(cells, own, strict=True)):
            plain = text.bare(cell, unit) if isinstance(cell, str) and unit in ("cm", "mm") else ""
            if text.THOUSANDS_OR_DECIMALS.fullmatch(plain):
                self._doubtful.append((values, i, plain, where))
            elif marks := [char for char in plain if char in ".,"]:
                self._sure_marks.add(marks[-1] if marks.count(marks[-1]) == 1 else "")
            else:
                self._has_hundreds |= len(plain.lstrip("+-")) > 2

    def settle(self) -> None:
        """Decide the cells in doubt from the rest of the file, or ask for --decimal."""
        sure = self._sure_marks - {""}
        decimal = self._decimal or (sure.pop() if len(sure) == 1 else None)
        would_fit = all(1000 * abs(values[i]) < self._longest for values, i, *_ in self._doubtful)
        for values, i, plain, where in self._doubtful:
            if decimal is None and (plain[-4] == "," or self._has_hundreds or would_fit):
                own, other = ("comma", "point") if plain[-4] == "," else ("point", "comma")
                raise ValueError(
                    f"{where(i)}: {plain!r} may have thousands or decimals; add --decimal {other} "
                    f"for {plain[:-4]}{plain[-3:]}, or --decimal {own} for "
                    f"{plain[:-4]}.{plain[-3:]}"
                )
            if decimal not in (None, plain[-4]):  # the mark separates thousands
                values[i] *= 1000
