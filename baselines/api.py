"""Running a baseline: on layouts, or as a policy in an environment."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from baselines.parallel import batches
from baselines.planners import completion, fixed_arrays
from baselines.planners.fixed_arrays import FixedArray
from baselines.problems import local
from baselines.problems.hardware import Hardware, hardware_of
from baselines.problems.space import SearchSpace
from baselines.solvers import Array, Oracle, Solver
from baselines.table import SOLVERS, refusal
from pinch_env.checks import Floats, one_of
from pinch_env.episodes.rooms import Rooms, has_unknowns
from pinch_env.episodes.rules import Rules
from pinch_env.episodes.tasks import Task, task_of
from pinch_env.faults import keeping_interrupts
from pinch_env.physics.outcome import NOTHING_SHARED, Outcome, allocation_acts, joined
from pinch_env.physics.placement import Placement
from pinch_env.physics.variables import Variables, held
from pinch_env.policy import (
    Actor,
    Notes,
    Policy,
    ignoring_variables,
    require_single_placements,
    solved,
)
from pinch_env.scenario import Scenario, checked_devices, conditions
from pinch_env.search.merits import ties_stall
from pinch_env.wrappers import trim_window


def _nested(options: dict[str, Any]) -> dict[str, Any]:
    """Gather options such as "hold.power", as a text has them, under "hold"."""
    held = {key[5:]: options[key] for key in options if key.startswith("hold.")}
    others = {key: options[key] for key in options if not key.startswith("hold.")}
    return others | ({"hold": others.get("hold", {}) | held} if held else {})


class Baseline(Policy):
    """A solver from the table with its options. `episodes` replaces fields of its `rules`."""

    env_id: str
    """The environment that `make_policy` made it for."""

    def __init__(self, name: str, options: dict[str, Any] | None = None, **episodes: Any) -> None:
        self.name = name
        self.options = _nested(options or {})
        solver = SOLVERS[one_of("baseline", name, SOLVERS)]
        self._tuned: dict[Scenario, Any] = {}
        self.is_placement = not solver.not_a_placement
        usual: Any = {"env": solver.kind.env_id("up"), "allocation": solver.allocation}
        self.rules = Rules(**usual | episodes)
        allowed = [p.name for p in solver.parameters.values() if p.kind is p.KEYWORD_ONLY]
        allowed += ["hold"] if solver.plans or getattr(solver, "with_variables", None) else []
        if unknown := self.options.keys() - allowed:
            option = min(unknown)
            raise ValueError(
                f"{name} has no option {option!r}; its options are: {', '.join(allowed) or 'none'}"
            )

    @property
    def solver(self) -> Solver:
        """Its entry in the table."""
        return SOLVERS[self.name]

    @property
    def _own_options(self) -> dict[str, Any]:
        """The options of its solver, which knows nothing of `hold`."""
        return {name: value for name, value in self.options.items() if name != "hold"}

    def _posed(self, scenario: Scenario) -> Scenario:
        """Return the scenario that its solver gets, in which the variables of `hold` are fixed."""
        hold = self.options.get("hold", {})
        if isinstance(hold, Mapping) and hold and not scenario.has_variables:
            raise ValueError(f"objective={scenario.objective!r} has no variables to hold")
        return held.holding(scenario, hold) if hold != {} else scenario

    def _holds_a_measured(self, scenario: Scenario) -> bool:
        """Whether it fixes the value of a variable for which an action has only a rule."""
        measured = scenario.goal.variables_in(scenario).measured
        return any(name in measured for name in self.options.get("hold", ()))

    def check_fits(self, scenario: Scenario) -> None:
        reason = refusal(self.name, scenario, self._own_options)
        posed = self._posed(scenario)
        if not scenario.kind.takes_plans:
            reason = reason or ("cannot hold variables in time" if posed is not scenario else "")
        elif not reason:
            reason = local.refusal(self.hardware(posed).scenario)
        if reason:
            raise ValueError(f"{self.name} {reason}")
        if array := self.array(scenario):
            for reason in fixed_arrays.warnings_for(scenario, array):
                warnings.warn(reason, stacklevel=1)
        self._tuning(posed)  # here, so that no decision's time has it and no worker repeats it

    def _tuning(self, scenario: Scenario) -> dict[str, Any]:
        """Return the argument `tuned` for a solver that is tuned to each scenario, or none."""
        if not self._tuned or scenario not in self._tuned:  # to hash a scenario takes a while
            solver = self.solver.in_kind_of(scenario)
            if not (found := solver.tuning(scenario, self.rules.allocation, self._own_options)):
                return {}
            self._tuned[scenario] = found
        return self._tuned[scenario]

    def array(self, scenario: Scenario) -> FixedArray | None:
        """Return the fixed array that it is in a scenario, or None for any other baseline."""
        return (
            self.solver.of(scenario, self._own_options) if isinstance(self.solver, Array) else None
        )

    def hardware(self, scenario: Scenario) -> Hardware:
        """Return what it sets: its fixed array, or else the scenario's pinching antennas."""
        return self.array(scenario) or hardware_of(scenario)

    def _completed(
        self, scenario: Scenario, layouts: Floats, placements: Placement, notes: Notes = None
    ) -> Placement:
        """Add the best variables and phase shifts found, where `placements` leave them open."""
        hardware = self.hardware(scenario)
        posed = hardware.scenario
        has_shifters = isinstance(hardware, FixedArray) and hardware.size
        if placements.numbers is not None or not (has_shifters or posed.has_variables):
            return placements
        found = [
            completion.complete(SearchSpace(hardware, devices, self.rules.allocation), placed)
            for devices, placed in zip(layouts, placements.positions, strict=True)
        ]
        return self._reported(found, notes)

    def _reported(self, found: list[Placement], notes: Notes) -> Placement:
        """Stack placements, and put their notes in `notes`. Without that, they become warnings."""
        for index, one in enumerate(found):
            for note in one.notes:
                if notes is None:
                    warnings.warn(f"{self.name}: {note}", RuntimeWarning, stacklevel=5)
                else:
                    notes[index].append(note)
        return Placement.stacked(found)

    def _moves_in(self, scenario: Scenario) -> bool:
        """Whether it reaches its placements by a task's moves.

        A reference scheme does not, since no speed limit holds it. Nor does a planner of slots,
        which switches them all at once.
        """
        if self._holds_a_measured(scenario):
            return False
        at_once = self.rules.one_step or scenario.has_variables
        return self.is_placement and not (at_once and scenario.switched_kind.at_once)

    def idle_options(self, scenario: Scenario) -> dict[str, str]:
        """For each option that it was given and that changes nothing in the scenario, why not."""
        task = self.task_for(scenario)
        idle = {}
        is_oracle = isinstance(self.solver, Oracle)
        met = [conditions.INTERFERENCE] if ties_stall(scenario, task.allocation) else []
        for name, condition in self.solver.options_act_with.items():
            if name in self.options and not (condition in met or condition.holds(scenario)):
                idle[name] = conditions.idle_message(name, condition)
        for name, value in self.rules.arguments().items():
            if name == "horizon" and name in task.kind.arguments and task.horizon != value:
                reason = "the scenario's tracking_steps sets the length"
            elif getattr(task, name) != value:
                reason = f"{task.env_id} takes no {name}"
            elif name == "allocation":
                reason = "" if allocation_acts(scenario) else NOTHING_SHARED
            elif not self._moves_in(scenario) or (is_oracle and task.scored_steps == 1):
                reason = "it makes no moves"
            else:
                reason = ""
            if reason:
                idle[name] = f"{name} changes nothing here: {reason}."
        return idle

    def remarks(self, scenario: Scenario) -> list[str]:
        found = []
        if array := self.array(scenario):
            found += fixed_arrays.remarks(scenario, array)
        if self.trim_wavelengths is not None:
            found.append(
                "Played without the PhaseTrim of its environment; pinch_bench.Trained keeps that."
            )
        if not scenario.kind.takes_plans:
            if scenario.has_variables and self.solver.also_in:
                found.append("The rule of index, tuned for it, sets its variables.")
        elif scenario.has_variables and not self.solver.chooses_variables:
            found.append(completion.ONLY_POSITIONS)
        if hold := self.options.get("hold"):
            found.append(f"It holds {' and '.join(hold)} fixed.")
        return found

    def task_for(self, scenario: Scenario) -> Task:
        if not self.solver.plans and self.solver.planner(scenario, "optimal", {}):
            return Rules(allocation=self.rules.allocation).task(scenario)
        if scenario.kind.name in self.solver.also_in:
            return dataclasses.replace(self.rules, env=scenario.kind.env_id("up")).task(scenario)
        return super().task_for(scenario)

    def knows_truth(self, scenario: Scenario) -> bool:
        return isinstance(self.solver, Oracle) and has_unknowns(scenario)

    def place(self, scenario: Scenario, layouts: Floats, notes: Notes = None) -> Placement:
        """Run the solver on each layout. Without `notes` to fill, its notes become warnings."""
        posed = self._posed(scenario)
        options = self._own_options | self._tuning(posed)
        if (planner := self.solver.planner(posed, self.rules.allocation, options)) is None:
            return super().place(scenario, layouts, notes)
        results = map(planner, layouts)
        found = [r if isinstance(r, Placement) else Placement(r) for r in results]
        completed = self._completed(posed, layouts, self._reported(found, notes), notes)
        return self._released(scenario, completed)

    def _released(self, scenario: Scenario, placements: Placement) -> Placement:
        """Return placements that were found under `hold` as those of the scenario itself."""
        if not self.options.get("hold") or placements.numbers is None:
            return placements
        whole = self.variables_in(scenario)
        rows = placements.numbers.reshape(-1, placements.sets.size)
        numbers = held.released(placements.sets, whole, rows)
        shape = *placements.numbers.shape[:-1], whole.size
        return Placement(placements.positions, sets=whole, numbers=numbers.reshape(shape))

    def actor(self, task: Task, *, notes: Notes = None) -> Actor:
        """Return the solver as a function of observations, or refuse if it cannot be one."""
        if self.solver.not_a_placement:
            raise ValueError(
                f"{self.name} cannot be a policy: {self.solver.not_a_placement}. "
                f"Use baselines.solve({self.name!r}, scenario, devices)"
            )
        if self.knows_truth(task.scenario):
            raise ValueError(f"{self.name} cannot be a policy here: it knows more than is observed")
        if self._holds_a_measured(task.scenario):
            raise ValueError(
                f"{self.name} cannot be a policy here: an action has no room for the value of a "
                "measured variable. Use baselines.solve or compare"
            )
        if task.observe_variables:
            return ignoring_variables(functools.partial(self.actor, notes=notes), task)
        if self.solver.reads_measurements and task.shows_estimates:
            raise ValueError(f"{self.name} reads the measurements that LinkEstimates replaces")
        solver = self.solver.in_kind_of(task.scenario)
        tuning = {} if solver.plans else self._tuning(task.scenario)
        own = solver.actor(task, self._own_options | tuning, self._completed)
        return own or super().actor(task, notes=notes)

    def play_rooms(self, rooms: Rooms, notes: Notes = None) -> Placement:
        if isinstance(self.solver, Oracle):
            scenario = rooms.scenario
            posed = self._posed(scenario)
            told = rooms if posed is scenario else Rooms(posed, rooms.keys, rooms.devices)
            found = self.solver.informed(told, self.task_for(posed), **self._own_options)
            return self._released(scenario, found)
        if self._moves_in(rooms.scenario):
            return super().play_rooms(rooms, notes)
        solver = self.solver.in_kind_of(rooms.scenario)
        options = self._own_options | self._tuning(self._posed(rooms.scenario))
        if (played := solver.played(rooms, self.rules.allocation, options)) is not None:
            return played
        placements = []
        for _ in range(rooms.scenario.scored_steps):
            placements.append(self.place_as_acted(rooms.scenario, rooms.seen, notes))
            rooms.advance()
        return Placement.stacked(placements, axis=1)

    def variables_in(self, scenario: Scenario) -> Variables:
        array = self.array(scenario)
        whole = array.variables if array else super().variables_in(scenario)
        return whole.as_values(self.options.get("hold", ()))

    def channel(self, rooms: Rooms, placement: Placement) -> Any:
        return self.solver.channel(
            rooms, Placement.of(rooms.scenario, placement), self._own_options
        )


def solve(
    name: str,
    scenario: Scenario,
    devices: ArrayLike,
    *,
    jobs: int | None = None,
    progress: batches.Progress | None = None,
    **options: Any,
) -> Outcome:
    """Place the antennas with a baseline, and score the result.

    As in `pinch_env.evaluate`, the score takes the devices as true and leaves out what is random.

    Args:
        name: One of `SOLVERS`, such as "sca" for the paper's optimizer or "search" for our best.
        scenario: The room, the radio and the objective.
        devices: Their x and y in metres, shape (M, 2) or a batch (..., M, 2).
        jobs: The processes for a batch that takes over a few seconds. The default is all cores.
        progress: Called with the layouts that are done, and their total. Without it, a long batch
            logs its progress.
        **options: The baseline's own, such as `effort=2`, and `allocation="equal"`. Every planner
            also takes `hold={"power": 1}`, which fixes variables of a problem for an ablation.

    Returns:
        The `Outcome`. Its `notes` say if the solver had to fall back.

    Raises:
        ValueError: If the baseline does not serve the scenario, or has no such option.

    Example:
        >>> import baselines, pinch_env
        >>> devices = [[4, 1], [15.5, -3], [27, 4.5]]
        >>> round(baselines.solve("search", pinch_env.Scenario(), devices).min_rate, 2)
        3.33
    """
    require_single_placements(scenario)
    episodes = {"allocation": options.pop("allocation")} if "allocation" in options else {}
    policy = Baseline(name, options, **episodes)
    policy.check_fits(scenario)
    if options or episodes:
        conditions.warn_of(policy.idle_options(scenario).values())
    layouts = checked_devices(scenario, devices)
    work = functools.partial(solved, policy, scenario)
    if layouts.ndim == 2:
        return work(layouts)
    with keeping_interrupts():
        parts = batches.run(name, work, layouts.reshape(-1, *layouts.shape[-2:]), jobs, progress)
    return joined(parts, layouts.shape[:-2])


def baseline_in(name: str, task: Task, options: dict[str, Any], stacklevel: int = 2) -> Baseline:
    """Return a baseline that acts by a task's rules, and warn of options that change nothing.

    `stacklevel` counts as in `warnings.warn`, from the caller of this function.
    """
    policy = Baseline(name, options)
    policy.check_fits(task.scenario)
    idle = policy.idle_options(task.scenario)
    conditions.warn_of((idle[option] for option in options if option in idle), stacklevel + 1)
    rules = Rules.of(task)
    if rules.one_step:  # a solver that follows feedback then moves in episodes of its own
        rules = dataclasses.replace(rules, env=policy.rules.env)
    policy.rules = rules
    return policy


def make_policy(name: str, env: Any, **options: Any) -> Baseline:
    """Let a baseline act in an environment.

    The environment chooses the shares, so `sca-equal` needs one made with `allocation="equal"`.

    Args:
        name: One of `SOLVERS`.
        env: Any of the environments: single, vector or wrapped.
        **options: The baseline's own, such as `effort=2`.

    Returns:
        A policy with the `predict` of a Stable-Baselines3 model.

    Raises:
        ValueError: If the baseline does not serve the environment, or is no placement of antennas.

    Example:
        >>> import gymnasium as gym, baselines
        >>> env = gym.make("PinchingUplink-v0")
        >>> action, _ = baselines.make_policy("above", env).predict(env.reset(seed=0)[0])
        >>> action.shape
        (3,)
    """
    task = task_of(env)
    policy = baseline_in(name, task, options)
    if policy.solver.allocation == "equal" and policy.rules.allocation != "equal":
        warnings.warn(
            f"{name} differs only in its shares, which the environment chooses: make the "
            'environment with allocation="equal" to earn what solve reports',
            stacklevel=2,
        )
    policy.env_id = Rules.of(task).env
    policy.trim_wavelengths = trim_window(env)
    policy.bind(env)
    return policy
