"""Which room each row belongs to."""

import itertools
import unicodedata
from typing import Any

import numpy as np

from pinch_bench.layouts.headings import Column
from pinch_bench.layouts.rows import Rows, as_texts

SUMMARIES = {"total", "sum", "mean", "average"}


def summary_error(where: str) -> ValueError:
    return ValueError(f"{where} looks like a sum or a mean, not a device; delete or rename it")


class RoomLabels:
    """Numbers the rooms of a file by their labels, over all its blocks of rows."""

    def __init__(self) -> None:
        self.rooms: dict[str, int] = {}
        """Each label's number, in the file's order."""
        self._spellings: dict[str, str] = {}
        self._above: dict[int, tuple[str, bool]] = {}  # each room column's last label; it repeats

    def _filled_down(self, columns: list[tuple[Column, Any]]) -> list[list[str]]:
        """Repeat each label down its empty cells, where it is given once, as in merged cells."""
        parts = []
        for index, (_, cells) in enumerate(columns):
            texts = as_texts(cells)
            last, repeats = self._above.get(index, ("", False))
            repeats |= any(a and a == b for a, b in itertools.pairwise(texts))
            if not repeats and (texts[0] or last):
                texts = list(itertools.accumulate(texts, lambda a, b: b or a, initial=last))[1:]
            self._above[index] = texts[-1], repeats
            if any(texts):
                parts.append(texts)
        return parts

    def numbers(self, rows: Rows, columns: list[tuple[Column, Any]]) -> np.ndarray:
        """Return the number of each row's room. `columns` are the columns that label rooms."""
        parts = [texts for _, cells in columns if any(texts := as_texts(cells))]
        if rows.continues:
            parts = self._filled_down(columns) or parts
        for texts in parts:
            if "" in texts:
                other = rows.where(next(i for i, text in enumerate(texts) if text))
                raise ValueError(
                    f"{rows.where(texts.index(''))}: layout is empty, while {other} has one; "
                    "fill it in"
                )
        if columns and not parts and rows.continues and self.rooms.keys() - {"1"}:
            raise ValueError(
                f"{rows.where(0)}: layout is empty, while earlier rows have one; fill it in"
            )
        sizes = rows.sizes or [len(rows)]
        if parts:  # several columns, such as room and trial, split rooms together
            labels = list(map("/".join, zip(*parts, strict=True)))
            sizes = [1] * len(rows)
        else:
            labels = rows.labels
        rooms = self.rooms
        before = len(self.rooms)
        firsts = np.cumsum([0, *sizes])
        numbers = [rooms.get(label, -1) for label in labels]
        for index, label in enumerate(labels):
            if numbers[index] < 0 and label not in rooms:
                rooms[label] = len(rooms)
                if not label.isdecimal():
                    self._check_label(label, rows.where(int(firsts[index])))
            elif not rows.continues and (not parts or rooms[label] < before):
                raise ValueError(f"two layouts are called {label!r}; give each its own name")
            numbers[index] = rooms[label]
        return np.repeat(np.array(numbers, np.int32), sizes)

    def _check_label(self, label: str, where: str) -> None:
        """Refuse a label that reads like a sum, or that differs from another only in spelling."""
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if plain in SUMMARIES:
            raise summary_error(where)
        known = (
            plain
            if plain.isdecimal() and plain in self.rooms
            else self._spellings.setdefault(plain, label)
        )
        if known != label:
            raise ValueError(
                f"{where}: layouts {known!r} and {label!r} may be one room; spell them alike, or "
                "tell them further apart"
            )
