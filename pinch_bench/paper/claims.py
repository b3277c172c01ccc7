"""Each claim of the paper's Section IV, tested."""

import itertools
from typing import NamedTuple

import numpy as np

from baselines.api import Baseline
from pinch_bench.paper.setup import POWERS_DBM, SIZES, VARY
from pinch_bench.report.rankings import CONTROL_NOTE, label, with_interval
from pinch_bench.report.table import Table
from pinch_bench.results import Results
from pinch_bench.running.experiment import BOUND, Cell
from pinch_bench.running.store import Store
from pinch_bench.statistics.intervals import jackknife_interval, leave_one_out
from pinch_env.checks import Floats
from pinch_env.physics.outcome import scored

_EXTRA_DB = np.arange(-60, 60.1, 0.5)
_ABOUT_DB = 1.0  # how far off "approximately" may be


class Measurements:
    """Means as arrays: the estimate first, then its value without each episode."""

    def __init__(self, store: Store, results: Results) -> None:
        self.results = results
        self._store = store
        self._points = {
            (p["n_devices"], p["height"], p["tx_power_dbm"]): i
            for i, p in enumerate(results.points)
        }
        self._policies = {each.name: i for i, each in enumerate(store.experiment.contenders)}
        self._curves: dict[tuple[int, str], Floats] = {}

    def rates(self, policy: str, size: int, height: float = 3, power: float = 10) -> Floats:
        index = BOUND if policy == "bound" else self._policies[policy]
        return self._store.column(Cell(self._points[size, height, power], index), "score")

    def mean(self, policy: str, size: int, height: float = 3, power: float = 10) -> Floats:
        return leave_one_out(self.rates(policy, size, height, power))

    def gain_db(
        self, policy: str, size: int, height: float = 3, array: str = "conventional"
    ) -> Floats:
        """The extra power at which an array's mean matches the policy's at 10 dBm."""
        point = self._points[size, height, 10], array
        if point not in self._curves:
            experiment = self._store.experiment
            rooms = experiment.episodes.rooms(experiment.scenarios[point[0]])
            fixed = Baseline(array)
            matrix = fixed.channel(rooms, fixed.place(rooms.scenario, rooms.devices))
            rates = (scored(rooms.scenario, matrix * 10 ** (db / 20)).score for db in _EXTRA_DB)
            self._curves[point] = np.array([leave_one_out(each) for each in rates]).T
        pairs = zip(self.mean(policy, size, height), self._curves[point], strict=True)
        return np.array(
            [np.interp(mean, curve, _EXTRA_DB, np.nan, np.nan) for mean, curve in pairs]
        )

    def text(self, estimate: Floats, digits: int) -> str:
        value = float(estimate[0]) if np.isfinite(estimate[0]) else None
        return with_interval(value, jackknife_interval(estimate), digits, plain=True)


class Claim(NamedTuple):
    says: str
    measured: str
    margins: list[Floats]
    """Quantities that are all positive if the claim holds."""


def _verdict(margins: list[Floats]) -> str:
    ends = [jackknife_interval(margin) for margin in margins]
    if any(each and each[1] < 0 for each in ends):
        return "disagrees"
    return "agrees" if all(each and each[0] > 0 for each in ends) else "not resolved"


def _listed(estimates: list[Floats], digits: int = 2) -> str:
    return ", ".join(f"{estimate[0]:.{digits}f}" for estimate in estimates)


def _claims(m: Measurements) -> list[Claim]:
    gains = [m.gain_db("sca", size) for size in SIZES]
    high_gains = [m.gain_db("sca", size, 4) for size in SIZES]
    placing = [m.mean("sca", size) - m.mean("conventional", size) for size in SIZES]
    sharing = [m.mean("sca", size) - m.mean("sca-equal", size) for size in SIZES]
    losses = [100 * (1 - m.mean("sca", size, 4) / m.mean("sca", size)) for size in SIZES]
    slopes = [(m.mean("sca", size, 3, 20) - m.mean("sca", size, 3, 0)) / 20 for size in SIZES]
    everywhere = list(itertools.product(SIZES, VARY["height"], POWERS_DBM))
    leads = {
        scheme: [m.mean(scheme, *point) - m.mean("conventional", *point) for point in everywhere]
        for scheme in ("sca", "sca-equal")
    }
    ahead = {scheme: sum(lead[0] > 0 for lead in each) for scheme, each in leads.items()}
    sizes = "for M = N = 2, 3, 4"
    unit = m.results.rankings[0].quantity.unit
    return [
        Claim(
            "(a) gains more than 5 dB on (c) for M = N = 2",
            f"{m.text(gains[0], 1)} dB",
            [gains[0] - 5],
        ),
        Claim(
            "(a) gains about 3 dB on (c) for M = N = 3",
            f"{m.text(gains[1], 1)} dB",
            [_ABOUT_DB - (gains[1] - 3), _ABOUT_DB + (gains[1] - 3)],
        ),
        Claim(
            "The gain shrinks as M grows, and is more limited for M = N = 4",
            f"{_listed(gains, 1)} dB {sizes}",
            [gains[0] - gains[1], gains[1] - gains[2]],
        ),
        Claim(
            "Placement matters more than allocation",
            f"(a) − (c) is {_listed(placing)} and (a) − (b) is {_listed(sharing)} {unit} {sizes}",
            [a - b for a, b in zip(placing, sharing, strict=True)],
        ),
        Claim(
            "Both (a) and (b) always beat (c)",
            f"of {len(everywhere)} points, (a) leads at {ahead['sca']} "
            f"and (b) at {ahead['sca-equal']}",
            leads["sca"] + leads["sca-equal"],
        ),
        Claim(
            "The rate rises with power, more steeply with fewer devices",
            f"{_listed(slopes, 3)} {unit} a dB from 0 to 20 dBm {sizes}",
            [slopes[0] - slopes[1], slopes[1] - slopes[2], slopes[2]],
        ),
        Claim(
            "The rate is slightly lower at d = 4 m",
            f"lower by {_listed(losses, 1)} % {sizes}",
            losses + [10 - loss for loss in losses],
        ),
        Claim("The gain remains at d = 4 m", f"{_listed(high_gains, 1)} dB {sizes}", high_gains),
    ]


def claims_table(measured: Measurements) -> Table:
    rows = [[c.says, c.measured, _verdict(c.margins)] for c in _claims(measured)]
    note = (
        "A verdict needs the paired 95 % interval wholly on one side. "
        f"We read “about” as within {_ABOUT_DB:g} dB and “slightly” as under 10 %."
    )
    return Table(["The paper says", "We measure", "Verdict"], rows, 3, [note])


def gains_table(measured: Measurements, array: str = "conventional") -> Table:
    ranking = measured.results.rankings[-1]
    names = {} if ranking.bound is None else {"bound": "bound"}
    names |= {row.policy: label(row) for row in ranking.rows if row.policy != array}
    rows = [
        [shown, *(measured.text(measured.gain_db(name, size, 3, array), 1) for size in SIZES)]
        for name, shown in names.items()
    ]
    rival = "(c)" if array == "conventional" else f"the {array} array"
    header = [f"Gain on {rival}, dB, d = 3 m", *(f"M = N = {size}" for size in SIZES)]
    return Table(header, rows, 1, [CONTROL_NOTE])
