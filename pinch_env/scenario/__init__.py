"""The room, the radio and the effects, as one frozen and validated value."""

import inspect
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pinch_env.checks import Floats, finite_array, one_of, read_only, real_number, whole_number
from pinch_env.kernels import Constants, Link
from pinch_env.scenario import conditions
from pinch_env.scenario.boxes import checked_boxes
from pinch_env.scenario.guides import ENDS, Guides, along_x, between, checked_ends
from pinch_env.scenario.parameters import HELD, PREFIX, Parameters, checked_parameters
from pinch_env.scenario.pickling import portable
from pinch_env.scenario.tables import (
    ACCESS,
    CHECKS,
    FACTORS,
    KINDS,
    OBJECTIVES,
    OPEN_TO_USERS,
    Table,
)

SPEED_OF_LIGHT = 299_792_458.0
MAX_DEVICES = 4096
MAX_ANTENNAS = 1024
MAX_GUIDES = 64
MAX_SLOTS = 4096
_DBM_RANGE = (-250.0, 250.0)
LEAST_CLEARANCE_M = 1e-6


def _field(
    group: str,
    default: Any,
    meaning: str,
    low: float | None = None,
    high: float | None = None,
    acts_with: conditions.Condition | None = None,
) -> Any:
    """A field with its help, its range, and what has to be on for it to act."""
    if acts_with is not None:
        meaning += f" Acts only with {acts_with.text}."
    metadata = {"group": group, "help": meaning, "range": (low, high), "acts_with": acts_with}
    return field(default=default, metadata=metadata)


# The fields keep the order in which they were released. Help and docs show them in these groups.
GROUPS = ("Room", "Waveguides", "Radio", "Objective", "Channel", "Sensing", "Motion", "Traffic")
_room, _guides, _radio, _goal, _channel, _sensing, _motion, _traffic = (
    partial(_field, g) for g in GROUPS
)


@dataclass(frozen=True)
class Scenario:
    """The room, its waveguides, the radio and the goal, as one frozen value.

    The defaults are the paper's: one guide along the middle, fed at x = 0. Devices are in
    [0, length] × [−width/2, width/2], and antennas sit on the guides. Vary a scenario with
    `dataclasses.replace`.

    Args:
        FIELDS

    Raises:
        ValueError: If a value is out of its range, or the fields do not go together.

    Example:
        >>> from pinch_env import Scenario
        >>> Scenario(n_waveguides=2, n_antennas=4, access="mmse").n_positions
        8
    """

    n_devices: int = _room(3, "Number of devices, M.", 1, MAX_DEVICES)
    n_antennas: int = _guides(
        3, "Antennas on each guide, N; with slots, the most that may be on.", 1, MAX_ANTENNAS
    )
    length: float = _room(30.0, "Length of the room and the waveguide, m.", 1e-6, 1e4)
    width: float = _room(10.0, "Width of the room, m.", 1e-6, 1e4)
    height: float = _guides(
        3.0, "Height of the waveguide, m.", 1e-6, 1e4, acts_with=conditions.COMMON_HEIGHT
    )
    carrier_hz: float = _radio(28e9, "Carrier frequency, Hz.", 1e6, 1e13)
    refractive_index: float = _guides(
        1.4, "Effective index of the waveguide.", 1, 100, acts_with=conditions.PHASES_ADD_UP
    )
    min_spacing: float | None = _guides(
        None,
        "Least distance between antennas, m; half a wavelength if unset.",
        0,
        1e4,
        acts_with=conditions.NEIGHBOURS,
    )
    tx_power_dbm: float | Sequence[float] = _radio(
        10.0,
        "Transmit power, dBm: one value, or one a device; in the downlink, the total.",
        acts_with=conditions.GIVEN_POWER,
    )
    noise_dbm: float = _radio(-90.0, "Noise power, dBm.", *_DBM_RANGE)
    phase_convention: str = _guides(
        "paper",
        "Sign of the waveguide's phase: paper or physical.",
        acts_with=conditions.PHASES_ADD_UP,
    )
    waveguide_loss_db_per_m: float = _channel(0.0, "Power lost along the waveguide, dB/m.", 0, 100)
    position_error_m: float = _sensing(
        0.0, "Deviation of the seen device positions on each axis, m.", 0, 1e4
    )
    pilot_symbols: int = _sensing(
        1, "Symbols behind each phase measurement.", 1, 10**9, acts_with=conditions.MEASUREMENTS
    )
    blockage_per_m2: float = _channel(
        0.0,
        "β: a link is clear with probability exp(−β r²).",
        0,
        1e6,
        acts_with=conditions.RANDOM_LINKS,
    )
    shadow_width_m: float = _channel(
        1.0,
        "Stretch of waveguide that is blocked or clear as one, m.",
        1e-3,
        1e4,
        acts_with=conditions.is_set("blockage_per_m2"),
    )
    device_speed_mps: float = _motion(0.0, "Speed of the devices, m/s.", 0, 1e3)
    antenna_speed_mps: float = _motion(
        1.5, "Top speed of an antenna, m/s.", 0, 1e6, acts_with=conditions.IN_TIME
    )
    step_seconds: float = _motion(
        0.04, "Duration of a step, s.", 1e-9, 1e3, acts_with=conditions.IN_TIME
    )
    tracking_steps: int = _motion(
        50, "Steps in an episode.", 1, 10**6, acts_with=conditions.IN_TIME
    )
    n_waveguides: int = _guides(
        1, "Number of waveguides, K, each with its own feed.", 1, MAX_GUIDES
    )
    arrangement: str = _guides(
        "parallel",
        "Of the guides: parallel, or segments end to end.",
        acts_with=conditions.SEVERAL_GUIDES,
    )
    waveguide_y_m: Sequence[float] | None = _guides(
        None, "The y of each parallel guide, m; evenly spread if unset."
    )
    access: str = _radio(
        "oma",
        "oma, noma or mmse in the uplink; tdma, zf or sdma in the downlink.",
        acts_with=conditions.RATES,
    )
    objective: str = _goal(
        "min", "min or sum of the rates, least-power, efficiency, secrecy, isac or harvest."
    )
    n_slots: int | None = _guides(
        None, "Fixed pinches on each guide, S, which switch and do not slide.", 1, MAX_SLOTS
    )
    slot_offsets_m: Sequence[float] | None = _guides(
        None, "Each slot's distance from its feed, m; evenly spread if unset."
    )
    sensing: str = _sensing("links", "What feedback measures: each of the links, or only power.")
    latency_s: float = _motion(
        0.0,
        "Time from an observation to its score, s.",
        0,
        1e3,
        acts_with=conditions.is_set("device_speed_mps"),
    )
    target_rate: float = _goal(
        2.0,
        "What least-power gives each device, and harvest its user, bit/s/Hz.",
        1e-3,
        60,
        acts_with=conditions.has_objective("least-power", "harvest"),
    )
    circuit_power_dbm: float = _goal(
        20.0,
        "P_c, which efficiency adds, dBm.",
        *_DBM_RANGE,
        acts_with=conditions.has_objective("efficiency"),
    )
    coupling: float | None = _channel(
        None,
        "δ²: the share of the power reaching it that a pinch radiates; an equal split if unset.",
        1e-6,
        1 - 1e-6,
    )
    rician_factor_db: float | None = _channel(
        None,
        "κ: the line of sight over the scattered power, dB; no fading if unset.",
        -200,
        200,
        acts_with=conditions.RANDOM_LINKS,
    )
    channel: str | None = _channel(None, "The name of a link factor of your own.")
    traffic_load: float | None = _traffic(
        None, "Mean data that all devices offer together, bit/s/Hz; no queues if unset.", 1e-6, 1e4
    )
    burst_seconds: float = _traffic(
        5.0,
        "Mean time for which a source stays on, s.",
        1e-9,
        1e9,
        acts_with=conditions.is_set("traffic_load"),
    )
    duty_cycle: float = _traffic(
        0.2,
        "Share of the time that a source is on.",
        1e-6,
        1 - 1e-6,
        acts_with=conditions.is_set("traffic_load"),
    )
    parameters: Mapping[str, Any] = _goal(
        Parameters(), "Values for the parameters of a problem, by name, in place of its defaults."
    )
    obstacles: Sequence[Sequence[float]] = _channel(
        (), "Boxes on the floor, each (x from, x to, y from, y to, height, loss), in m and dB."
    )
    position_noise_m: float = _sensing(
        0.0, "Deviation of a further error in the seen positions, fresh at each step, m.", 0, 1e4
    )
    layout: str | None = _room(None, "The name of a distribution of devices of your own.")
    waveguides: Sequence[Sequence[float]] | None = _guides(
        None, f"Straight guides that run anywhere, each ({ENDS}), in m; along x if unset."
    )
    device_heights_m: float | Sequence[float] = _room(
        0.0, "Height of the devices, m: one value, or one a device."
    )

    def __post_init__(self) -> None:
        for name, spec in self.__dataclass_fields__.items():
            value = getattr(self, name)
            low, high = spec.metadata["range"]
            if low is not None and not (value is None and spec.default is None):
                check = whole_number if spec.type in (int, int | None) else real_number
                object.__setattr__(self, name, check(name, value, low, high))
        self._set_for_devices("tx_power_dbm", *_DBM_RANGE)
        self._set_for_devices("device_heights_m", 0, 1e4)
        one_of("phase_convention", self.phase_convention, ("paper", "physical"))
        one_of("arrangement", self.arrangement, ("parallel", "segments"))
        for table in OPEN_TO_USERS:
            table.check(getattr(self, table.field))
        object.__setattr__(self, "parameters", self._checked_parameters())
        object.__setattr__(
            self, "obstacles", checked_boxes(self.obstacles, self.length, self.width)
        )
        self._check_guides()
        if self.slot_offsets_m is not None:
            count = self.n_slots or whole_number(
                "n_slots", np.size(self.slot_offsets_m), 1, MAX_SLOTS
            )
            object.__setattr__(self, "n_slots", count)
            self._set_list("slot_offsets_m", count, "n_slots", 0, self.guide_lines.lengths.min())
        self._check_clearance()
        for each in CHECKS:
            each(self)

    def _check_guides(self) -> None:
        if self.waveguides is not None:
            if self.waveguide_y_m is not None or self.arrangement != "parallel":
                raise ValueError(
                    "waveguides says where each guide runs; leave out arrangement and waveguide_y_m"
                )
            ends = checked_ends(self.waveguides, self.n_waveguides, self.length, self.width)
            object.__setattr__(self, "waveguides", ends)
        if self.waveguide_y_m is not None:
            if self.arrangement != "parallel":
                raise ValueError("waveguide_y_m places parallel guides; segments all lie at y = 0")
            half = self.width / 2
            self._set_list("waveguide_y_m", self.n_waveguides, "n_waveguides", -half, half)

    def _check_clearance(self) -> None:
        if self.clearance < LEAST_CLEARANCE_M:
            gaps = self.guide_lines.gaps_to(self.device_heights)
            guide, device = np.argwhere(gaps < LEAST_CLEARANCE_M)[0]
            raise ValueError(
                f"a device at a height of {self.device_heights[device]:g} m could touch guide "
                f"{guide + 1}, which reaches that height; device_heights_m must differ from it"
            )

    def _set_list(self, name: str, count: int, each: str, low: float, high: float) -> None:
        values = np.atleast_1d(finite_array(name, getattr(self, name)))
        if values.shape != (count,):
            raise ValueError(
                f"{name} must have one value for each of {each}={count}, got "
                f"{values.tolist()!r:.120}"
            )
        object.__setattr__(
            self, name, tuple(real_number(name, v, low, high) for v in values.tolist())
        )

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the fields, and the user's entries that they name, which a worker may lack."""
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        own = {each.field: each[state[each.field]] for each in self.users_tables}
        return state | {"registered": portable(own)} if own else state

    def __deepcopy__(self, memo: dict[int, Any]) -> "Scenario":
        return self  # it never changes

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickled scenario, and register the user's entries that came with it."""
        own = {"access": state["scheme"]} if "scheme" in state else state.get("registered", {})
        for table in (each for each in OPEN_TO_USERS if each.field in own):
            table.adopt(state[table.field], own[table.field])
        vars(self).update({k: v for k, v in state.items() if k in self.__dataclass_fields__})

    def _default_parameters(self) -> Mapping[str, Any]:
        return getattr(self.goal, "parameters", {})

    def _checked_parameters(self) -> Parameters:
        given = checked_parameters(self.parameters)
        defaults = self._default_parameters()
        for name, value in given.items():
            if name == HELD:
                continue
            if name not in defaults:
                raise ValueError(
                    f"unknown parameter {name!r}; objective={self.objective!r} has "
                    f"{', '.join(defaults) or 'none'}"
                )
            if isinstance(defaults[name], int | float) and not isinstance(value, int | float):
                raise ValueError(f"the parameter {name} must be a number, got {value!r:.80}")
        return given.of(self.objective)

    def _set_for_devices(self, name: str, low: float, high: float) -> None:
        """Check a field that has one value for all devices, or one for each."""
        given = finite_array(name, getattr(self, name))
        if given.shape not in ((), (1,), (self.n_devices,)):
            raise ValueError(
                f"{name} must be one value, or one for each of n_devices={self.n_devices}, "
                f"got {getattr(self, name)!r:.120}"
            )
        values = [real_number(name, each, low, high) for each in given.ravel().tolist()]
        object.__setattr__(self, name, values[0] if len(values) == 1 else tuple(values))

    @cached_property
    def wavelength(self) -> float:
        """λ in free space, in metres."""
        return SPEED_OF_LIGHT / self.carrier_hz

    @cached_property
    def spacing(self) -> float:
        """Δ in metres, which is `min_spacing`, or λ/2 where that is None."""
        return self.wavelength / 2 if self.min_spacing is None else self.min_spacing

    @property
    def guide_slope(self) -> float:
        """∓n_e, the path in free-space metres that a metre of waveguide adds to a phase."""
        return self.refractive_index * (-1 if self.phase_convention == "paper" else 1)

    @cached_property
    def guide_decay(self) -> float:
        """α in nepers a metre. The amplitude at x is exp(−α x) of that at the feed."""
        return self.waveguide_loss_db_per_m * math.log(10) / 20

    @property
    def scheme(self) -> Any:
        """The `Access` that `access` names."""
        return ACCESS[self.access]

    @property
    def goal(self) -> Any:
        """The `Objective` that `objective` names."""
        return OBJECTIVES[self.objective]

    @property
    def all_parameters(self) -> dict[str, Any]:
        """A problem's defaults, with the `parameters` in their place."""
        return {**self._default_parameters(), **self.parameters}

    @property
    def roles(self) -> Sequence[str]:
        """The words that a problem has for its devices, if any."""
        return getattr(self.goal, "roles", ())

    @cached_property
    def factors(self) -> tuple[Any, ...]:
        """Each `LinkFactor` that is switched on."""
        fields = self.__dataclass_fields__
        return tuple(
            each for name, each in FACTORS.items() if getattr(self, name) != fields[name].default
        )

    @property
    def users_tables(self) -> list[Table[Any]]:
        """The tables (access, objective, channel, layout) from which it uses a user's entry."""
        return [each for each in OPEN_TO_USERS if getattr(self, each.field) not in each.built_in]

    @cached_property
    def guide_lines(self) -> Guides:
        """Where the guides run. Only `physics.geometry` and drawing need more than their spans."""
        count = self.n_slots or self.n_antennas
        if self.waveguides is not None:
            return between(np.array(self.waveguides), count)
        k = np.arange(self.n_waveguides)
        feeds = np.zeros((self.n_waveguides, 2))
        if self.arrangement == "segments":
            length = self.length / self.n_waveguides
            feeds[:, 0] = k * length
            return along_x(feeds, self.height, length, count, are_chained=True)
        even = (k + 0.5) * self.width / self.n_waveguides - self.width / 2
        feeds[:, 1] = even if self.waveguide_y_m is None else self.waveguide_y_m
        return along_x(feeds, self.height, self.length, count, are_chained=False)

    @cached_property
    def guide_length(self) -> float:
        """The length of the longest guide, in metres."""
        return float(self.guide_lines.lengths.max())

    @property
    def guides(self) -> Floats:
        """The x and y of each guide's feed, shape (K, 2)."""
        return self.guide_lines.feeds[:, :2]

    @cached_property
    def device_heights(self) -> Floats:
        """The devices' heights in metres, shape (M,), or (1,) if all have the same."""
        return read_only(np.array(self.device_heights_m, float, ndmin=1))

    @cached_property
    def clearance(self) -> float:
        """No link is shorter than this, in metres. Path loss varies on this scale."""
        return float(self.guide_lines.gaps_to(self.device_heights).min())

    @cached_property
    def boxes(self) -> Floats:
        """The `obstacles` as an array of shape (boxes, 6)."""
        return read_only(np.array(self.obstacles, float).reshape(-1, 6).copy())

    @cached_property
    def slot_positions(self) -> Floats:
        """The position of every slot, guide after guide, shape (K·S,)."""
        count = self.n_slots or 0
        guides = self.guide_lines
        even = (np.arange(count) + 0.5) * guides.lengths[:, None] / max(count, 1)
        offsets = even if self.slot_offsets_m is None else np.array(self.slot_offsets_m)
        return read_only((guides.starts[:, None] + offsets).flatten())

    @cached_property
    def n_positions(self) -> int:
        """The size of a placement, which is K·N, or K·S with slots."""
        return self.n_waveguides * (self.n_slots or self.n_antennas)

    @cached_property
    def has_one_guide(self) -> bool:
        """Whether antennas slide on one guide, which is the paper's or one of `waveguides`."""
        is_off_centre = self.waveguides is None and self.guides.any()
        return self.n_waveguides == 1 and not is_off_centre and self.n_slots is None

    @cached_property
    def is_max_min_on_one_guide(self) -> bool:
        """Whether it `has_one_guide` with max-min `oma`, as the fastest solvers need."""
        return self.has_one_guide and (self.access, self.objective) == ("oma", "min")

    @cached_property
    def is_papers_system(self) -> bool:
        """Whether that guide also runs along the middle, above devices on the floor."""
        is_plain = self.waveguides is None and not self.device_heights.any()
        return self.is_max_min_on_one_guide and is_plain

    @cached_property
    def fits_papers_kernels(self) -> bool:
        """Whether it `is_max_min_on_one_guide`, with no link factor that a planner knows."""
        return self.is_max_min_on_one_guide and not any(each.is_known for each in self.factors)

    @cached_property
    def kind(self) -> Any:
        """Its `switched_kind`, or one step where that has no room for the problem's variables."""
        kind = self.switched_kind
        if kind.at_once and self.objective in OBJECTIVES and self.has_variables:
            return next(iter(KINDS.values()))
        return kind

    @cached_property
    def switched_kind(self) -> Any:
        """The `Kind` of episode that its fields switch on, or one step if they switch on none."""
        kinds = list(KINDS.values())
        selected = [kind for kind in kinds if kind.is_selected(self)]
        # A variant gives way, so devices can walk in any kind that lets them.
        return max(selected, key=lambda kind: kind.needs_switch, default=kinds[0])

    @cached_property
    def antennas(self) -> Any:
        """The `Antennas` entry, which says whether they slide or are fixed slots."""
        return self.switched_kind.antennas

    @property
    def n_actions(self) -> int:
        """The size of a continuous action, which is `n_positions` and any variables' numbers."""
        return self.n_positions + self.goal.variables_in(self).size

    @property
    def has_variables(self) -> bool:
        """Whether a policy chooses anything beside the positions."""
        return self.goal.variables_in(self).size > 0

    @property
    def runs_in_time(self) -> bool:
        """Whether devices walk or something builds up, so that every step of an episode counts."""
        return self.switched_kind.runs_in_time

    @property
    def scored_steps(self) -> int:
        """How many placements an episode of the benchmark scores."""
        return self.switched_kind.scored_steps(self.tracking_steps)

    @cached_property
    def gain_scale(self) -> Floats:
        """Each device's factor η E_m / (N σ²) in equation (5), shape (M,)."""
        eta = (self.wavelength / (4 * math.pi)) ** 2
        power_db = np.broadcast_to(self.tx_power_dbm, self.n_devices) - self.noise_dbm
        return read_only(eta * 10 ** (power_db / 10) / self.n_antennas)

    @cached_property
    def link(self) -> Link:
        """The constants of a link, in the form that the compiled kernels take."""
        return Link(1 / self.wavelength, self.guide_slope, self.clearance**2, self.guide_decay)

    @cached_property
    def link_constants(self) -> Constants:
        """`link` as a plain tuple, which Numba takes microseconds faster than a named one."""
        return self.link[:]


def _fields_as_arguments() -> str:
    """Each field's help and default, for the docstring of `Scenario`."""
    entries = []
    for name, spec in Scenario.__dataclass_fields__.items():
        text = f"{name}: {spec.metadata['help']}"
        if spec.default not in (None, {}, ()):
            text += f" The default is {spec.default!r}."
        entries += textwrap.wrap(text, 88, subsequent_indent="    ")
    return "\n".join(entries)


if Scenario.__doc__:  # python -OO drops it
    _fields = textwrap.indent(_fields_as_arguments(), "    ")
    Scenario.__doc__ = inspect.cleandoc(Scenario.__doc__).replace("    FIELDS", _fields)


def checked_devices(scenario: Scenario, devices: ArrayLike, *, batch: bool = True) -> Floats:
    """Return `devices` as floats (..., M, 2), or raise a ValueError if one is outside the room."""
    array = finite_array("devices", devices)
    if array.shape[-2:] != (scenario.n_devices, 2) or (array.ndim > 2 and not batch):
        raise ValueError(
            f"devices must have shape ({scenario.n_devices}, 2), one (x, y) row for each of "
            f"n_devices={scenario.n_devices}, got shape {array.shape}"
        )
    x = array[..., 0]
    y = array[..., 1]
    half = scenario.width / 2
    outside = (x < 0) | (x > scenario.length) | (np.abs(y) > half)
    if np.count_nonzero(outside):
        index = tuple(np.argwhere(outside)[0])
        raise ValueError(
            f"device {index[-1]} at ({x[index]:.10g}, {y[index]:.10g}) is outside the area: "
            f"x must be in [0, {scenario.length:g}] and y in [{-half:g}, {half:g}] metres"
        )
    return array


def unchecked(fields: Mapping[str, Any]) -> Scenario:
    """Make a scenario of fields as they are, which no check has to pass. JSON's lists may stay."""

    def frozen(value: Any) -> Any:
        if isinstance(value, Mapping):
            return checked_parameters(value).of(fields.get("objective", ""))
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    scenario = Scenario.__new__(Scenario)
    fields = {"parameters": {}, **fields}
    vars(scenario).update({name: frozen(value) for name, value in fields.items()})
    return scenario


def as_stored(fields: dict[str, Any]) -> Scenario:
    """Rebuild the scenario of stored results. It was checked when it was made.

    It may name entries that nobody has registered, or that mean something else in this process.
    """
    named = [table for table in OPEN_TO_USERS if table.field in fields]
    if all(fields[table.field] in table.built_in for table in named):
        return Scenario(**fields)
    return unchecked(fields)


def setting_of(scenario: Scenario, name: str) -> Any:
    """Return the value of a field, or of a "parameters.name"."""
    if name.startswith(PREFIX):
        return scenario.parameters[name.removeprefix(PREFIX)]
    return getattr(scenario, name)


def changed_fields(scenario: Scenario, base: Scenario | None = None) -> dict[str, Any]:
    """The fields of `scenario` that differ from those of `base`, or from the defaults."""
    base = base or Scenario()
    values = {name: getattr(scenario, name) for name in scenario.__dataclass_fields__}
    return {name: value for name, value in values.items() if value != getattr(base, name)}
