"""How errands travel: down a binomial tree of workers, over Dask's connections and without tasks.

A worker is sent the errands of its whole branch, its own first, and answers for them all.
"""

import pickle
from collections.abc import Awaitable, Callable, Iterator, Sequence
from typing import Any, TypeAlias

from distributed.core import clean_exception, error_message
from distributed.protocol import to_serialize

from distwri.arrays import spanning
from distwri.cluster.orders import Errand, Missing, Order
from distwri.cluster.pool import Divided
from distwri.team import children_of

HANDLER = "distwri_errands"
_COPIED_BYTES = 2**19

Pickled: TypeAlias = bytes | memoryview
Branch: TypeAlias = tuple[Sequence[Errand], Sequence[Pickled]]  # errands, and their parcels
Message: TypeAlias = dict[str, Any]


async def ask(
    send: Callable[[str, Message], Awaitable[Any]],
    errands: Sequence[Errand],
    parcels: Sequence[Pickled],
) -> Pickled:
    """Return the pickled answer of a branch, or raise its first error."""
    address = errands[0].place.address
    message = {"errands": pickle.dumps(errands), "parcels": [_wrapped(each) for each in parcels]}
    response = await send(address, message)
    if response is None:  # a new process at the old address
        raise Missing(address)
    if "answer" in response:
        return response["answer"]
    _, error, traceback = clean_exception(**response)
    assert error is not None
    raise error.with_traceback(traceback)


def response_with(answer: Any) -> Message:
    return {"answer": _wrapped(pickle.dumps(answer, 5))}


def response_to(error: BaseException) -> Message:
    """Not left to Dask, which would make a block's `OSError` look like a broken connection."""
    return dict(error_message(error))


def branches(errands: Sequence[Errand], parcels: Sequence[Pickled]) -> Iterator[Branch]:
    """What the first worker passes on, to the largest branch first."""
    own, children = errands[0], children_of(0, len(errands))
    is_divided = isinstance(own, Order) and own.is_divided
    call = pickle.loads(parcels[0]) if is_divided and children else None
    for child in reversed(children):
        branch = errands[child : 2 * child]
        yield branch, parcels if call is None else [part_for(branch, call)]


def part_for(branch: Sequence[Errand], call: Divided) -> bytes:
    """Any other call stays pickled on its way, since it may hold a user's code."""
    held = spanning([each.held for each in branch if isinstance(each, Order)])
    return pickle.dumps(call.for_blocks(held), 5)


def _wrapped(pickled: Pickled) -> Any:
    """A small one travels faster inside the message, and a large one beside it."""
    return pickled if len(pickled) < _COPIED_BYTES else to_serialize(memoryview(pickled))
