"""Run a shared block's members on threads of this process, which is quick for any number."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from queue import SimpleQueue

from distwri.team import Tally, Team
from tests.support import PATIENCE_SECONDS


@dataclass
class ThreadLine:
    queues: dict
    own: int
    tally: Tally = field(default_factory=Tally)

    def send(self, member, value):
        self.queues[self.own, member].put(value)

    def receive(self, member):
        value = self.queues[member, self.own].get(timeout=PATIENCE_SECONDS)
        if isinstance(value, Exception):
            raise value
        return value


def side_by_side(size, function):
    """Return `function(team)` of each member. One's error ends the others."""
    queues = {(a, b): SimpleQueue() for a in range(size) for b in range(size)}

    def run(rank):
        try:
            return function(Team(ThreadLine(queues, rank), range(size), rank))
        except Exception as error:
            for other in range(size):
                queues[rank, other].put(error)
            raise

    with ThreadPoolExecutor(size) as threads:
        results = list(threads.map(run, range(size)))
    assert all(queue.empty() for queue in queues.values())
    return results


def on_members(shared):
    """Return a function that makes a call on all the members, and gives the first one's answer."""
    members = [shared.member(rank) for rank in range(shared.size)]

    def call(function):
        return side_by_side(shared.size, lambda team: members[team.rank].take_part(team, function))[
            0
        ]

    call.members = members
    return call
