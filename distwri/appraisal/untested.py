"""What a grade rests on that no data of this kind can test."""

from collections.abc import Iterator, Sequence

from distwri.appraisal.candidate import Candidate
from distwri.appraisal.ties import Tie
from distwri.job.model import THOMSEN_LIMITS, anisotropy_of
from distwri.media.waves import Waves

_SMALLEST_IN_ROCK = 0.05  # m, of a cell


def untested(candidate: Candidate, ties: Sequence[Tie]) -> Iterator[str]:
    medium, model = candidate.dataset.medium, candidate.dataset.job.model
    if not isinstance(medium, Waves):
        return
    seeks, is_given = "epsilon" in medium.names, anisotropy_of(model) is not None
    if seeks:
        yield _on_what_was_found(candidate)
    if medium.on_surface:
        yield _on_the_depths(medium, ties, seeks, is_given)
    taken = []
    if not (medium.on_surface or seeks):
        same = "that the speed is the same in every direction"
        taken.append("that the given ε and δ are right" if is_given else same)
    if len(medium.grid.shape) == 2:
        taken.append("that nothing changes out of the plane")
    if (~model.free & ~model.air).any():  # such as the sea, whose known speed tests the scale
        taken.append("that the fixed nodes are right")
    else:
        taken.append("that the recorder's clock and the scale of the positions are right")
    yield f"It takes on trust {', and '.join(taken)}."


def _on_what_was_found(candidate: Candidate) -> str:
    waves, free = candidate.dataset.waves, candidate.dataset.job.model.free
    before, after = waves.values_of(waves.start), waves.values_of(candidate.model)
    parts = []
    for name, letter in zip(THOMSEN_LIMITS, "εδ", strict=True):
        own = after[name][free]
        verb = "was found" if (own != before[name][free]).any() else "is only the start's"
        parts.append(f"{letter} {verb}, with a mean of {own.mean():z.3f} in the free nodes")
    return f"Thomsen's {'; '.join(parts)}."


def _on_the_depths(waves: Waves, ties: Sequence[Tie], seeks: bool, is_given: bool) -> str:
    """Of a survey on the surface, which shows the vertical speed only together with δ."""
    if seeks and any(not tie.is_blind for tie in ties):
        basis = "the result's δ, which only the wells decide"
    elif seeks:
        basis = "the start's δ, which was held since only `wells` can find it"
    else:
        basis = "the given δ" if is_given else "isotropy"
    tests = [tie for tie in ties if tie.tests_depths]
    if tests and not any(tie.is_missed for tie in ties):
        if any(tie.is_blind for tie in tests):
            return f"A blind well confirms its depths there. Away from it they rest on {basis}."
        return f"Its depths agree with the wells that made it. Away from them they rest on {basis}."
    if seeks or is_given:
        return (
            f"Its speeds and depths rest on {basis}. Data from the surface hardly tests δ: for "
            "each 0.01 that it is too small, they come out about 1% too high and too deep."
        )
    is_rock = min(waves.grid.spacing) >= _SMALLEST_IN_ROCK
    return (
        "Its speeds and depths rest on isotropy, which data from the surface hardly tests. In "
        f"a medium that is faster sideways{', such as shale' * is_rock}, they come out too "
        f"high and too deep{'; only a well can show that' * (is_rock and not ties)}."
    )
