"""What an entry in the table of kinds of episode says. The table is in `__init__.py`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pinch_env.episodes.scorers import Scorer
from pinch_env.physics.antennas import SLIDING, Antennas
from pinch_env.scenario import Scenario
from pinch_env.scenario.tables import KINDS

if TYPE_CHECKING:
    from pinch_env.episodes.tasks.base import Task


def env_id(link: str, kind: str) -> str:
    """The id of an environment, from its link ("up" or "down") and its kind's `id_part`."""
    return f"Pinching{link.capitalize()}link{kind}-v0"


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of episode: all that code outside its own files has to know about it.

    `scenario.kind` is the kind in which a scenario is played unless another is asked for.
    `task.kind` is the kind that an environment plays. Baselines and agents live in the
    packages above this one, so they are given by name.
    """

    name: str
    """As `pinch train --env` takes it."""
    id_part: str
    """What its environments' ids have after the link."""
    task: "type[Task]"
    """The subclass of `Task` that defines its actions, its observations and what they hide."""
    does: str
    """What happens in it, in words that can follow an environment's id in a message."""
    switch: str = ""
    """The scenario field that selects this kind when it is not at its default."""
    variant_of: str | None = None
    """A kind with the same observations and actions. A variant also plays with its switch off."""
    preset: str = "paper"
    """The scenario of an environment that is given none."""
    arguments: tuple[str, ...] = ("allocation", "horizon", "start")
    """The arguments of an environment, beside the scenario, that this kind can act on."""
    ignores: tuple[str, ...] = ()
    """The scenario fields that act in other environments of the same scenario, and not in this."""
    antennas: Antennas = SLIDING
    at_once: bool = False
    """One step can play its scenarios too, and only one step can where they have variables."""
    runs_in_time: bool = False
    """Each of the scenario's `tracking_steps` counts. Otherwise only the last placement does."""
    scorer: type[Scorer] = Scorer
    """Gives the score of each step that counts. An episode's score is their mean."""
    fewest_episodes: int = 3
    """With fewer, a 95 % interval of the mean score covers too little, as measured on real ones."""
    controls: tuple[str, ...] = ()
    """The baselines that are ranked beside an agent of this kind, where they serve the scenario."""
    lineup: tuple[str, ...] = ()
    """The policies of a comparison that names none, if the usual planners do not suit."""
    shipped_agent: str | None = None
    """The one that suits every scenario of this kind, if there is one."""
    training_aid: str | None = None
    """A hyperparameter that training turns on: "group_size" or "path_loss_bonus"."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)  # a copy of an entry is the entry

    def env_id(self, link: str) -> str:
        return env_id(link, self.id_part)

    @property
    def base(self) -> "Kind":
        """Itself, or the kind that it is a variant of. A policy acts in all kinds of one base."""
        return KINDS[self.variant_of] if self.variant_of else self

    @property
    def needs_switch(self) -> bool:
        """Whether it plays only the scenarios that switch it on."""
        return bool(self.switch) and self.variant_of is None

    @property
    def scores_placements(self) -> bool:
        """Whether a step scores the scenario's objective, with nothing carried from earlier steps.

        Only then does one placement have a value outside an episode.
        """
        return self.scorer is Scorer

    def refusal(self, scenario: Scenario) -> str:
        """Why something made for this kind cannot serve the scenario, or "" if it can."""
        if self.needs_switch and scenario.switched_kind is not self:
            preset = self.preset
            return f"{self.does}; set {self.switch}, or try the preset {preset} (--preset {preset})"
        return ""


def _named(name: str) -> Kind:
    return KINDS[name]
