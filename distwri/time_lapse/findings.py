"""What the verdict says of each monitor: its change, beside what noise alone would give."""

from collections.abc import Iterator, Sequence

import numpy as np

from distwri.appraisal.finding import Finding
from distwri.appraisal.verdict import Verdict
from distwri.arrays import Reals
from distwri.inversion.comparison import Comparison
from distwri.job.monitors import change_name
from distwri.media.changes import changed, changes_in, models_in, values_with_changes
from distwri.time_lapse.stage import JointStage

_STANDS_OUT = 6.0  # standard errors; the fit chose the shape, so noise can pass four
_PROBE = 0.01  # the largest step in a logarithm, by which the misfit's curvature is found
_WORSE, _UNEXPLAINED = 2.0, 0.1  # times the baseline's misfit, and of the monitor's own data
_WIDESPREAD = 0.3  # of the free nodes
_PART_OF_IT = 0.25  # of the largest change, from which a node counts as changed


def with_changes(baseline: Verdict, findings: Sequence[Finding]) -> Verdict:
    """The gravest reasons stay first."""
    doubts, others = ([text for own, text in findings if own == g] for g in ("doubtful", "good"))
    if baseline.grade != "good":
        return Verdict(
            baseline.grade, [*baseline.reasons[:1], *doubts, *others, *baseline.reasons[1:]]
        )
    return Verdict("doubtful" if doubts else "good", [*doubts, *others, *baseline.reasons])


def on_the_changes(stage: JointStage, model: Reals) -> Iterator[Finding]:
    medium, count = stage.surveys[0].medium, len(stage.surveys) - 1
    models, values = models_in(medium, count, model), values_with_changes(medium, count, model)
    fits = [stage.comparison(at, own) for at, own in enumerate(models)]
    misfits = [fit.fitted_misfit for fit in fits]
    for number, change in enumerate(changes_in(medium, count, model), 1):
        if misfits[number] > max(_WORSE * misfits[0], _UNEXPLAINED):
            text = (
                f"The result leaves {misfits[number]:.0%} of monitor {number} unexplained, and "
                f"{misfits[0]:.0%} of the baseline; check its positions, timing and noise."
            )
            yield "doubtful", text
        layers = change.reshape(len(medium.primary.names), -1)
        for index, name in enumerate(medium.primary.names):
            alone = np.where(np.arange(len(layers))[:, None] == index, layers, 0.0).ravel()
            error = _relative_error(stage, models, fits, number, alone)
            yield _on_one(stage, number, name, values[change_name(name, number)], error)


def _on_one(stage: JointStage, number: int, name: str, change: Reals, error: float) -> Finding:
    medium = stage.surveys[0].medium
    speed = "Vs" if name == "shear" else "Vp" if "shear" in medium.names else "velocity"
    if not (error < 1 / _STANDS_OUT and change.any()):
        return "good", f"In monitor {number}, no change of {speed} stands out from the noise."
    node = np.unravel_index(abs(change).argmax(), change.shape)
    axes = zip(medium.grid.coordinates().items(), node, strict=True)
    place = ", ".join(f"{axis} = {nodes[at]:.6g}" for (axis, nodes), at in axes)
    largest = float(change[node])
    text = (
        f"In monitor {number}, {speed} changes by up to {largest:+.3g} m/s, at {place} m; noise "
        f"alone would give a change of that shape about {error * abs(largest):.2g} m/s"
    )
    share = np.mean(abs(change[medium.job.model.free]) > _PART_OF_IT * abs(largest))
    if share <= _WIDESPREAD:
        return "good", f"{text}."
    cause = "errors of position or timing, or a change in the fixed nodes, look like that"
    return "doubtful", f"{text}. But it covers {share:.0%} of the free nodes: {cause}."


def _relative_error(
    stage: JointStage, models: list[Reals], fits: list[Comparison], number: int, change: Reals
) -> float:
    """The standard error of a factor on the change, from how the shots disagree on it.

    The monitor and the baseline each measure that shape's size, so their variances add.
    """
    if not change.any():
        return np.inf
    step, variance = _PROBE / abs(change).max(), 0.0
    for survey in (0, number):
        lower, upper = (
            stage.comparison(survey, changed(models[survey], t * change)).shot_misfits
            for t in (-step, step)
        )
        middle = fits[survey].shot_misfits
        slopes, curvature = (upper - lower) / 2, np.sum(upper + lower - 2 * middle)
        if not curvature > 0:
            return np.inf
        # A few shots may agree by chance, so independent traces give the least that it can be.
        least = curvature * middle.sum() / np.isfinite(fits[survey].data).sum()
        variance += max(np.sum((slopes - slopes.mean()) ** 2), least) / curvature**2
    return float(step * np.sqrt(variance))
