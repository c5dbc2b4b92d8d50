"""A run's history: one row for the start, and one for each step."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from distwri.arrays import Array
from distwri.methods.evaluator import Work
from distwri.optimize.state import State


@dataclass(frozen=True, kw_only=True)
class Row:
    """Each field is a column of the stored history. One that is None is not in this run's."""

    objective: float
    gradient_norm: float
    data_misfit: float
    adjoint_residual: float
    pde_residual: float
    scaled_pde_residual: float
    rounding: float | None = None
    penalty: float
    step: float
    stage: int
    evaluations: int
    pde_solves: int
    held_out_misfit: float | None = None
    parent_stage: int | None = None  # −1 for the start
    seconds: float = 0.0

    @classmethod
    def of(
        cls, state: State[Any], gradient_norm: float, penalty: float, stage: int, work: Work
    ) -> "Row":
        return cls(
            objective=state.point.value,
            gradient_norm=gradient_norm,
            **asdict(state.point.details),
            penalty=penalty,
            step=state.step,
            stage=stage,
            evaluations=work.evaluations,
            pde_solves=work.pde_solves,
        )

    @property
    def work(self) -> Work:
        return Work(self.evaluations, self.pde_solves)

    def columns(self) -> dict[str, float]:
        return {name: value for name, value in asdict(self).items() if value is not None}


def with_row(history: Mapping[str, Array], row: Row) -> dict[str, Array]:
    return {
        name: np.append(history.get(name, np.empty(0, type(value))), value)
        for name, value in row.columns().items()
    }


def last_row(history: Mapping[str, Array]) -> Row:
    names = [field.name for field in fields(Row) if field.name in history]
    return Row(**{name: history[name][-1].item() for name in names})
