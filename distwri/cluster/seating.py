"""Which worker holds which block, or which member of a shared block."""

from collections.abc import Sequence

from distwri.arrays import even_slices
from distwri.cluster.orders import Seat


def seating(blocks: int, size: int, workers: Sequence[str]) -> dict[Seat, str]:
    """For blocks of `size` members each. Neighbours go together, so that their sums do too.

    With fewer workers than one block has members, some workers hold several of them.
    """
    teams = min(max(len(workers) // size, 1), blocks)
    return {
        Seat(block, rank): workers[(team * size + rank) % len(workers)]
        for team, share in enumerate(even_slices(blocks, teams))
        for block in range(share.start, share.stop)
        for rank in range(size)
    }


def lined_up(before: Sequence[str], present: Sequence[str]) -> list[str]:
    """Keep the workers that stay in their places as far as can be, and fill gaps with new ones."""
    spare, here = [each for each in present if each not in before], set(present)
    kept = [each if each in here else spare.pop(0) if spare else None for each in before]
    return [each for each in kept if each is not None] + spare
