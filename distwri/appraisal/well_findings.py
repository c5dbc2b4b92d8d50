"""What the verdict says of each well."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from distwri.appraisal.finding import Finding, Grade
from distwri.appraisal.ties import Tie, misses
from distwri.job.model import anisotropy_of
from distwri.media.elastic import Solid
from distwri.media.medium import Medium
from distwri.wells.mistie import Mistie

_TOO_FAST, _TOO_DEEP = 0.02, 0.01  # the mean, and the shift at the bottom
_SYSTEMATIC = 1 / 3  # of the rms, for the mean to be more than scatter
_WORSE = 0.005  # of the depth, for the worst shift to be named beside that at the bottom


@dataclass(frozen=True)
class WellFinding:
    grade: Grade
    text: str
    cause: str = ""


def well_findings(medium: Medium, ties: Sequence[Tie]) -> list[WellFinding]:
    model, found = medium.job.model, []
    for tie in ties:
        is_explained = tie.is_missed and medium.on_surface and _is_too_fast_and_deep(tie.judged)
        grade: Grade = "doubtful" if tie.is_missed else "good"
        found.append(WellFinding(grade, _on_one_well(tie), _on_anisotropy(medium) * is_explained))
    for well in [*model.wells, *model.blind_wells]:
        if all(tie.well is not well for tie in ties):
            text = f'The well "{well.name}" has no readings in the free nodes.'
            found.append(WellFinding("good", text))
    return found


def on_the_wells(findings: Sequence[WellFinding], explains: bool) -> Iterator[Finding]:
    """A cause is named only if the result `explains` the data: a failed run misses anyway."""
    for each in findings:
        yield each.grade, f"{each.text} {each.cause * explains}".rstrip()


def in_velocity(mistie: Mistie) -> str:
    sense = "fast" if mistie.mean > 0 else "slow"
    return f"{abs(mistie.mean):.1%} too {sense} on average and {mistie.rms:.1%} off in rms"


def in_depth(shift: float, share: float) -> str:
    size = f"{abs(shift):.0f}" if abs(shift) >= 10 else f"{abs(shift):.2g}"
    return f"{size} m ({abs(share):.1%}) too {'deep' if shift > 0 else 'shallow'}"


def _on_one_well(tie: Tie) -> str:
    result, start = tie.judged, tie.start.down_to(tie.count)
    depths = [float(f"{each:.4g}") for each in result.samples.positions[:, 0]]
    text = (
        f"The result {'misses' if tie.is_missed else 'ties'} the {'blind ' * tie.is_blind}well "
        f'"{tie.well.name}". From z = {min(depths):g} to {max(depths):g} m it is '
        f"{in_velocity(result)}; it is {in_depth(*result.at_bottom)} at the bottom"
    )
    if abs(result.largest[1]) > abs(result.at_bottom[1]) + _WORSE:
        text += f", and {in_depth(*result.largest)} at worst"
    text += f". The start is {in_velocity(start)}, and {in_depth(*start.at_bottom)} at the bottom."
    if tie.count < len(tie.result.samples):
        text += (
            " The data does not decide the model below that, so the rest of the log is not judged"
        )
        if misses(tie.result):
            text += f"; at its end the result is {in_depth(*tie.result.at_bottom)}"
        text += "."
    elif tie.decided < tie.count:
        text += " The data decides less than half of that, so all of the log is judged."
    if not tie.is_blind:
        text += " This well has constrained the result, so it is no independent test."
    return text


def _is_too_fast_and_deep(mistie: Mistie) -> bool:
    is_too_fast = mistie.mean > max(_TOO_FAST, _SYSTEMATIC * mistie.rms)
    return is_too_fast and mistie.at_bottom[1] > _TOO_DEEP


def _on_anisotropy(medium: Medium) -> str:
    model = medium.job.model
    text = (
        "The likely cause is anisotropy, which makes a model from the surface too fast and too deep"
    )
    if isinstance(medium, Solid):
        return f"{text}; the elastic equation does not allow for it."
    if "delta" in medium.names and model.wells:
        return f"{text}: the δ that was found may be too small here."
    if "delta" in medium.names:
        return f"{text}: the δ that was held may be too small, and only `wells` can find it."
    if anisotropy_of(model) is not None:
        return f"{text}: the given `delta` may be too small."
    return (
        f'{text}. Set unknowns = ["velocity", "anisotropy"] with a log under `wells`, or give '
        "`epsilon` and `delta`."
    )
