"""First breaks, as the tomography takes them."""

from dataclasses import dataclass

import numpy as np

from distwri.arrays import Flags, Reals, real_array
from distwri.errors import InputError


@dataclass(frozen=True, eq=False)
class Picks:
    """The first breaks of K shots on L channels.

    Attributes:
        sources: (K, axes) positions.
        receivers: (L, axes) or (K, L, axes) positions; NaN where a shot has no such channel.
        times: (K, L) in seconds; NaN where nothing was picked.
        uncertainties: (K, L) in seconds.
        period: the dominant period of the first arrivals, in seconds.
        held_out: (K, L), true for picks that judge the fit and are not fitted.
        delayed: whether the times share an unknown delay, or count from the shot.
        least_delay: the lowest that it may be, in seconds.
    """

    sources: Reals
    receivers: Reals
    times: Reals
    uncertainties: Reals
    period: float
    held_out: Flags
    delayed: bool = True
    least_delay: float = -np.inf

    def __post_init__(self) -> None:
        for name in ("sources", "receivers", "times", "uncertainties"):
            object.__setattr__(self, name, real_array(getattr(self, name), name))
        object.__setattr__(self, "held_out", np.asarray(self.held_out, bool))
        shape = self.times.shape
        if len(shape) != 2 or {self.uncertainties.shape, self.held_out.shape} != {shape}:
            raise InputError("picks, uncertainties and held_out need one shape: (shots, channels)")
        moving = (*shape, *self.sources.shape[1:])  # the receivers' shape, if each shot has its own
        sources_fit = self.sources.shape == (shape[0], moving[-1])
        if not sources_fit or self.receivers.shape not in (moving, moving[1:]):
            raise InputError(
                f"sources {self.sources.shape} and receivers {self.receivers.shape} "
                f"do not match picks of shape {shape}"
            )
        if not 0 < self.period < np.inf:
            raise InputError(f"the period must be positive and finite, not {self.period}")
        if not (self.uncertainties[self.picked] >= 0).all():
            raise InputError("every pick needs an uncertainty of zero or more")

    @property
    def ends(self) -> tuple[Reals, Reals]:
        """The source and the receiver of each trace, both (K, L, axes)."""
        sources, receivers = np.broadcast_arrays(self.sources[:, None], self.receivers)
        return sources, receivers

    @property
    def offsets(self) -> Reals:
        sources, receivers = self.ends
        return np.linalg.norm(receivers - sources, axis=-1)

    @property
    def picked(self) -> Flags:
        return np.isfinite(self.times) & np.isfinite(self.offsets) & ~np.isinf(self.uncertainties)

    @property
    def fitted(self) -> Flags:
        return self.picked & ~self.held_out

    @property
    def unseen(self) -> Flags:
        """The picks that are held out. `held_out` also flags traces that have none."""
        return self.picked & self.held_out

    @property
    def fitted_off_source(self) -> Flags:
        """The fitted picks at an offset above zero, whose rays have a length."""
        return self.fitted & (self.offsets > 0)
