"""One offline HTML page, and the figure and table files behind it."""

import base64
import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from agents.storage import write_text
from pinch_bench.report import style
from pinch_bench.report.rankings import episodes, numeric_outages
from pinch_bench.report.table import Table
from pinch_bench.report.words import value_text
from pinch_bench.results import Results
from pinch_env.scenario.parameters import PREFIX

_UNSET = {
    "min_spacing": "λ/2",
    "waveguide_y_m": "even",
    "slot_offsets_m": "even",
    "waveguides": "along x",
}


@dataclass
class Section:
    title: str
    text: str = ""
    tables: list[Table] = field(default_factory=list)
    figures: list[dict[str, str]] = field(default_factory=list)


class Page:
    """Collects sections. Figures and tables are saved as they are added, to the last section."""

    def __init__(
        self, folder: Path, title: str, results: Results, figure_title: str | None = None
    ) -> None:
        """`figure_title` replaces each figure's own title, and "" leaves it out."""
        self._figure_title = figure_title
        self._folder = folder
        self._title = title
        self._results = results
        self._sections: list[Section] = []

    def section(self, title: str, text: str = "") -> None:
        self._sections.append(Section(title, text))

    def table(self, name: str, table: Table, numbers: Table | None = None) -> None:
        table.save(self._folder / "tables", name, numbers)
        self._sections[-1].tables.append(table)

    def titled(self, figure: Figure, usual: str) -> Figure:
        """Give a figure its `usual` title, unless the user chose another or none."""
        style.set_title(figure, usual if self._figure_title is None else self._figure_title)
        return figure

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        self.picture(name, style.save(figure, self._folder / "figures", name), caption)

    def picture(self, name: str, png: bytes, caption: str) -> None:
        """A figure that is saved already."""
        text = base64.b64encode(png).decode()
        self._sections[-1].figures.append({"name": name, "png": text, "caption": caption})

    def outage_section(self, more: str = "") -> None:
        results = self._results
        self.section(
            "Outage",
            "The probability that a device's rate is below the threshold, over all devices, "
            f"episodes and scored steps. Intervals allow for devices that fail together.{more}",
        )
        name = "outage-at-" + "-".join(dict.fromkeys(f"{each.rate:g}" for each in results.outages))
        self.table(
            name,
            results.outage_table(),
            numeric_outages(results.points, results.rankings, results.outages),
        )

    def write(self) -> None:
        results = self._results
        fields: dict[str, Any] = dataclasses.asdict(results.scenarios[0])
        scenario = {
            name: _UNSET.get(name, "none") if v is None else value_text(v)
            for name, v in fields.items()
        }
        if any(name.startswith(PREFIX) for name in results.points[0]):
            del scenario["parameters"]
            scenario |= {PREFIX + k: value_text(v) for k, v in fields["parameters"].items()}
        for name in results.points[0]:
            scenario[name] = ", ".join(dict.fromkeys(value_text(p[name]) for p in results.points))
        if not any(each.has_rates for each in results.rankings):
            scenario["access"] += ", whose rates the problem does not read"
        for entry, parts in results.definitions.items():
            for name in ("worst", "parameters"):
                if parts.get(name) not in (None, {}):
                    key = "default parameters" if name == "parameters" else name
                    scenario[f"{key} of {entry.partition('=')[2]}"] = value_text(parts[name])
        if results.from_file:
            scenario["n_devices"] = "from the file"
            for name in ("tx_power_dbm", "device_heights_m"):
                scenario[name] += ", unless the file says"
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("pinch_bench.report", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
        )
        html = templates.get_template("page.html").render(
            title=self._title,
            sections=self._sections,
            results=results,
            scenario=scenario,
            episodes=episodes,
        )
        write_text(self._folder / "report.html", html)
