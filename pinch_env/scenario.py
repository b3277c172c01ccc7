"""The room, the radio and the effects, as one frozen and validated value."""

import math
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pinch_env.checks import Floats, finite_array, one_of, real_number, whole_number
from pinch_env.physics.access import ACCESS, BUILT_IN, OBJECTIVES, Access

SPEED_OF_LIGHT = 299_792_458.0
MAX_DEVICES = 4096
MAX_ANTENNAS = 1024
MAX_GUIDES, MAX_SLOTS = 64, 4096
# A worker may outlive a script, and must then take the next one's scheme of the same name.
IN_A_WORKER = ContextVar("IN_A_WORKER", default=False)
_DBM_RANGE = (-250.0, 250.0)


def _field(default: Any, meaning: str, low: float | None = None, high: float | None = None) -> Any:
    return field(default=default, metadata={"help": meaning, "range": (low, high)})


@dataclass(frozen=True)
class Scenario:
    """A room with its waveguides. The defaults are the paper's: one along the middle, fed at x = 0.

    Devices stand on the floor in [0, length] × [−width/2, width/2]; antennas sit on the guides,
    at `height`. Vary a scenario with `dataclasses.replace`.
    """

    n_devices: int = _field(3, "Number of devices, M.", 1, MAX_DEVICES)
    n_antennas: int = _field(
        3, "Antennas on each guide, N; with slots, the most that may be on.", 1, MAX_ANTENNAS
    )
    length: float = _field(30.0, "Length of the room and the waveguide, m.", 1e-6, 1e4)
    width: float = _field(10.0, "Width of the room, m.", 1e-6, 1e4)
    height: float = _field(3.0, "Height of the waveguide, m.", 1e-6, 1e4)
    carrier_hz: float = _field(28e9, "Carrier frequency, Hz.", 1e6, 1e13)
    refractive_index: float = _field(1.4, "Effective index of the waveguide.", 1, 100)
    min_spacing: float | None = _field(
        None, "Least distance between antennas, m; half a wavelength if unset.", 0, 1e4
    )
    tx_power_dbm: float | Sequence[float] = _field(
        10.0, "Transmit power, dBm: one value, or one a device; in the downlink, the total."
    )
    noise_dbm: float = _field(-90.0, "Noise power, dBm.", *_DBM_RANGE)
    phase_convention: str = _field("paper", "Sign of the waveguide's phase: paper or physical.")
    waveguide_loss_db_per_m: float = _field(0.0, "Power lost along the waveguide, dB/m.", 0, 100)
    position_error_m: float = _field(
        0.0, "Deviation of the seen device positions on each axis, m.", 0, 1e4
    )
    pilot_symbols: int = _field(1, "Symbols behind each phase measurement.", 1, 10**9)
    blockage_per_m2: float = _field(0.0, "β: a link is clear with probability exp(−β r²).", 0, 1e6)
    shadow_width_m: float = _field(
        1.0, "Stretch of waveguide that is blocked or clear as one, m.", 1e-3, 1e4
    )
    device_speed_mps: float = _field(0.0, "Speed of the devices, m/s.", 0, 1e3)
    antenna_speed_mps: float = _field(1.5, "Top speed of an antenna when tracking, m/s.", 0, 1e6)
    step_seconds: float = _field(0.04, "Duration of a step when tracking, s.", 1e-9, 1e3)
    tracking_steps: int = _field(50, "Steps in an episode when tracking.", 1, 10**6)
    n_waveguides: int = _field(1, "Number of waveguides, K, each with its own feed.", 1, MAX_GUIDES)
    arrangement: str = _field("parallel", "Of the guides: parallel, or segments end to end.")
    waveguide_y_m: Sequence[float] | None = _field(
        None, "The y of each parallel guide, m; evenly spread if unset."
    )
    access: str = _field("oma", "oma, noma or mmse in the uplink; tdma or zf in the downlink.")
    objective: str = _field("min", "Of the devices' rates: min or sum.")
    n_slots: int | None = _field(
        None, "Fixed pinches on each guide, S, which switch and do not slide.", 1, MAX_SLOTS
    )
    slot_offsets_m: Sequence[float] | None = _field(
        None, "Each slot's distance from its feed, m; evenly spread if unset."
    )
    sensing: str = _field("links", "What feedback measures: each of the links, or only power.")
    latency_s: float = _field(
        0.0, "Time from an observation to its score when tracking, s.", 0, 1e3
    )

    def __post_init__(self) -> None:
        for name, spec in self.__dataclass_fields__.items():
            value, (low, high) = getattr(self, name), spec.metadata["range"]
            if low is not None and not (value is None and spec.default is None):
                check = whole_number if spec.type in (int, int | None) else real_number
                object.__setattr__(self, name, check(name, value, low, high))
        object.__setattr__(self, "tx_power_dbm", self._checked_power())
        one_of("phase_convention", self.phase_convention, ("paper", "physical"))
        one_of("arrangement", self.arrangement, ("parallel", "segments"))
        one_of("access", self.access, ACCESS)
        one_of("objective", self.objective, OBJECTIVES)
        one_of("sensing", self.sensing, ("links", "power"))
        self._check_guides()
        self._check_slots()
        if reason := self.scheme.refuses(self.n_waveguides, self.n_devices, self.objective):
            raise ValueError(f"access={self.access!r} {reason}")
        if self.scheme.link == "down" and not isinstance(self.tx_power_dbm, float):
            raise ValueError(
                f"access={self.access!r} is a downlink, where tx_power_dbm is the base station's "
                "total: give one value"
            )
        for name in ("step_seconds", "latency_s"):
            if self.device_speed_mps * getattr(self, name) > self.length:
                raise ValueError(
                    f"device_speed_mps={self.device_speed_mps:g} with "
                    f"{name}={getattr(self, name):g} "
                    f"crosses the room in one step; their product may be at most "
                    f"length={self.length:g} m"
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

    def _check_guides(self) -> None:
        if self.waveguide_y_m is not None:
            if self.arrangement != "parallel":
                raise ValueError("waveguide_y_m places parallel guides; segments all lie at y = 0")
            self._set_list(
                "waveguide_y_m", self.n_waveguides, "n_waveguides", -self.width / 2, self.width / 2
            )
            if len(set(self.waveguide_y_m)) < self.n_waveguides:
                raise ValueError(
                    f"waveguide_y_m puts two guides in one place: {self.waveguide_y_m}"
                )
        needed, length = (self.n_antennas - 1) * self.spacing, self.guide_length
        if needed > length * (1 + 1e-12) and self.n_slots is self.slot_offsets_m is None:
            raise ValueError(
                f"n_antennas={self.n_antennas} at min_spacing={self.spacing:g} m need {needed:g} m "
                f"of waveguide, but a guide of {length:g} m fits at most "
                f"{math.floor(length / self.spacing) + 1}"
            )

    def _check_slots(self) -> None:
        if self.slot_offsets_m is not None:
            count = self.n_slots or whole_number(
                "n_slots", np.size(self.slot_offsets_m), 1, MAX_SLOTS
            )
            object.__setattr__(self, "n_slots", count)
            self._set_list("slot_offsets_m", count, "n_slots", 0, self.guide_length)
        if self.n_slots is None:
            return
        if self.n_positions > MAX_SLOTS:
            raise ValueError(
                f"there may be {MAX_SLOTS} slots on all guides together, got {self.n_positions}"
            )
        closest = np.diff(np.sort(self.slot_positions[: self.n_slots])).min(initial=math.inf)
        if closest < self.spacing * (1 - 1e-9):
            raise ValueError(
                f"two slots are {closest:g} m apart, closer than min_spacing={self.spacing:g} m"
            )
        if self.device_speed_mps:
            raise ValueError(
                "slots are switched for devices that stand still; device_speed_mps must be 0"
            )
        if self.sensing != "links":
            raise ValueError(
                'what a slot would add follows from link phases, so slots need sensing="links"'
            )

    def __getstate__(self) -> dict[str, Any]:
        """A user's own scheme travels with the scenario, to workers that never registered it."""
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return state if self.access in BUILT_IN else state | {"scheme": self.scheme}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "scheme" in state and (IN_A_WORKER.get() or state["access"] not in ACCESS):
            ACCESS[state["access"]] = state["scheme"]
        vars(self).update({k: v for k, v in state.items() if k in self.__dataclass_fields__})

    def _checked_power(self) -> float | tuple[float, ...]:
        power = finite_array("tx_power_dbm", self.tx_power_dbm)
        if power.shape not in ((), (1,), (self.n_devices,)):
            raise ValueError(
                f"tx_power_dbm must be one value, or one for each of n_devices={self.n_devices}, "
                f"got {self.tx_power_dbm!r:.120}"
            )
        values = [real_number("tx_power_dbm", p, *_DBM_RANGE) for p in power.ravel().tolist()]
        return values[0] if len(values) == 1 else tuple(values)

    @property
    def wavelength(self) -> float:
        """λ in free space, in metres."""
        return SPEED_OF_LIGHT / self.carrier_hz

    @property
    def spacing(self) -> float:
        """Δ in metres: `min_spacing`, or λ/2 where that is None."""
        return self.wavelength / 2 if self.min_spacing is None else self.min_spacing

    @property
    def guide_slope(self) -> float:
        """∓n_e: the path, in free-space metres, that a metre of waveguide adds to a phase."""
        return self.refractive_index * (-1 if self.phase_convention == "paper" else 1)

    @property
    def guide_decay(self) -> float:
        """α in nepers a metre: the amplitude at x is exp(−α x) of that at the feed."""
        return self.waveguide_loss_db_per_m * math.log(10) / 20

    @property
    def scheme(self) -> Access:
        return ACCESS[self.access]

    @property
    def guide_length(self) -> float:
        """Of each guide, in metres."""
        return self.length / (self.n_waveguides if self.arrangement == "segments" else 1)

    @cached_property
    def guides(self) -> Floats:
        """The x and y of each guide's feed, shape (K, 2)."""
        k, feeds = np.arange(self.n_waveguides), np.zeros((self.n_waveguides, 2))
        if self.arrangement == "segments":
            feeds[:, 0] = k * self.guide_length
        else:
            even = (k + 0.5) * self.width / self.n_waveguides - self.width / 2
            feeds[:, 1] = even if self.waveguide_y_m is None else self.waveguide_y_m
        return feeds

    @cached_property
    def slot_positions(self) -> Floats:
        """The x of every slot, guide after guide, shape (K·S,)."""
        count = self.n_slots or 0
        even = (np.arange(count) + 0.5) * self.guide_length / max(count, 1)
        offsets = even if self.slot_offsets_m is None else np.array(self.slot_offsets_m)
        return (self.guides[:, :1] + offsets).ravel()

    @cached_property
    def n_positions(self) -> int:
        """The size of a placement: K·N, or K·S with slots."""
        return self.n_waveguides * (self.n_slots or self.n_antennas)

    @cached_property
    def has_one_guide(self) -> bool:
        """One waveguide along the middle, on which antennas slide."""
        return self.n_waveguides == 1 and not self.guides.any() and self.n_slots is None

    @cached_property
    def is_papers_system(self) -> bool:
        """Such a guide with max-min `oma`, for which the fastest solvers are written."""
        return self.has_one_guide and (self.access, self.objective) == ("oma", "min")

    @property
    def hides_truth(self) -> bool:
        """Whether a score depends on more than the layout as it is seen."""
        is_late = self.latency_s and self.device_speed_mps
        return bool(self.position_error_m or self.blockage_per_m2 or is_late)

    @property
    def scored_steps(self) -> int:
        """How many placements an episode of the benchmark scores."""
        return self.tracking_steps if self.device_speed_mps else 1

    @cached_property
    def gain_scale(self) -> Floats:
        """η E_m / (N σ²) of (5), shape (M,)."""
        eta = (self.wavelength / (4 * math.pi)) ** 2
        power_db = np.broadcast_to(self.tx_power_dbm, self.n_devices) - self.noise_dbm
        return eta * 10 ** (power_db / 10) / self.n_antennas

    @cached_property
    def link(self) -> tuple[float, float, float, float]:
        """The constants of a link, in the form that the compiled kernels take."""
        return 1 / self.wavelength, self.guide_slope, self.height**2, self.guide_decay


def checked_devices(scenario: Scenario, devices: ArrayLike, *, batch: bool = True) -> Floats:
    """`devices` as floats of shape (..., M, 2), all inside the area."""
    array = finite_array("devices", devices)
    if array.shape[-2:] != (scenario.n_devices, 2) or (array.ndim > 2 and not batch):
        raise ValueError(
            f"devices must have shape ({scenario.n_devices}, 2), one (x, y) row for each of "
            f"n_devices={scenario.n_devices}, got shape {array.shape}"
        )
    x, y, half = array[..., 0], array[..., 1], scenario.width / 2
    outside = (x < 0) | (x > scenario.length) | (y < -half) | (y > half)
    if outside.any():
        index = tuple(np.argwhere(outside)[0])
        raise ValueError(
            f"device {index[-1]} at ({x[index]:.10g}, {y[index]:.10g}) is outside the area: "
            f"x must be in [0, {scenario.length:g}] and y in [{-half:g}, {half:g}] metres"
        )
    return array


def changed_fields(scenario: Scenario, base: Scenario | None = None) -> dict[str, Any]:
    """The fields of `scenario` that differ from those of `base`, or from the defaults."""
    base = base or Scenario()
    values = {name: getattr(scenario, name) for name in scenario.__dataclass_fields__}
    return {name: value for name, value in values.items() if value != getattr(base, name)}
