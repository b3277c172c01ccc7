"""The figure that `Results.figure` hands to a user."""

import io
from typing import Any

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

EMBEDDED_FONTS: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}  # journals refuse Type 3


class UsersFigure(Figure):
    """A figure that saves with a journal's fonts, and shows itself in a notebook or a window.

    pyplot learns of it only in `show`, so that a loop over many keeps none of them alive.
    """

    def savefig(self, fname: Any, **options: Any) -> None:
        # `PdfPages` writes its fonts as it closes, and must then find the setting that it drew by.
        with matplotlib.rc_context({} if isinstance(fname, PdfPages) else EMBEDDED_FONTS):
            super().savefig(fname, **options)

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=150)
        return png.getvalue()
