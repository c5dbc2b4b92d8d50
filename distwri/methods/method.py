"""What every method provides."""

from abc import ABC, abstractmethod
from pkgutil import resolve_name
from typing import Any, ClassVar, Generic, TypeVar

from distwri.arrays import Reals
from distwri.catalogue import METHODS
from distwri.job.settings import Inversion
from distwri.methods.evaluator import Evaluator
from distwri.methods.stage import Ending, Yardstick, gradient_ending, lagrangian_ending
from distwri.objectives.problem import Problem, region_of
from distwri.optimize.state import Point, State
from distwri.planning.request import Needs

Memory = TypeVar("Memory")


class Method(ABC, Generic[Memory]):
    """Takes the steps of the stage that the evaluator has entered.

    Whatever it must remember from step to step goes into the state's memory, a dataclass of
    `memory_type`. That is in every checkpoint, so the method resumes without more ado.
    """

    memory_type: type[Memory]
    evaluator_type: ClassVar[type[Evaluator]] = Evaluator
    # Whether a search that fails in single precision is worth repeating in double.
    sensitive_to_rounding: ClassVar[bool] = True

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.stage = evaluator, evaluator.stage
        self.settings, self.region = evaluator.problem.inversion, region_of(evaluator.problem)

    @staticmethod
    @abstractmethod
    def needs(settings: Inversion) -> Needs:
        """What the planner and the coordinator must provide for."""

    @staticmethod
    def require(problem: Problem) -> None:
        """Raise InputError for a problem that the method cannot take."""

    @abstractmethod
    def begin(self, model: Reals) -> State[Memory]:
        """Start the stage."""

    @abstractmethod
    def step(self, state: State[Memory]) -> State[Memory] | None:
        """Return the next state, or None if no step makes progress."""

    def ending(self, yardstick: Yardstick, point: Point) -> Ending | None:
        """Say whether the stage has converged at this point."""
        norm = self.region.gradient_norm(point)
        if self.settings.penalty == "auto" and not self.stage.reduced:
            return lagrangian_ending(self.stage, yardstick, point, norm)
        return gradient_ending(self.stage, yardstick, norm)

    def conclude(self, state: State[Memory]) -> Reals:
        """Return the model from which the next stage starts."""
        return state.point.model

    def solved_model(self, state: State[Memory]) -> Reals:
        """Return the model at which the state's fields and sources were found."""
        return state.point.model


def method_named(name: str) -> type[Method[Any]]:
    return resolve_name(METHODS[name])
