import json
import math
from dataclasses import dataclass, field

import numpy as np

from distwri.arrays import Reals
from distwri.store.packing import pack, unpack


@dataclass(frozen=True)
class Inner:
    lowest: float = math.inf
    latest: float = math.nan


@dataclass(frozen=True)
class Outer:
    steps: int
    inners: list[Inner] = field(default_factory=list)
    models: dict[int, Reals] = field(default_factory=dict)
    best: Reals | None = None


def test_a_record_comes_back_through_json_with_its_types():
    record = Outer(3, [Inner(), Inner(np.float64(0.1), 2.0)], {4: np.ones(2)}, np.arange(3.0))
    entries = {
        name: value if isinstance(value, np.ndarray) else json.loads(json.dumps(value))
        for name, value in pack(record, "own/").items()
    }
    assert sorted(entries) == ["own/best", "own/inners", "own/models/4", "own/steps"]
    back = unpack(Outer, entries, "own/")
    assert (back.steps, back.inners[1], back.inners[0].lowest) == (3, Inner(0.1, 2.0), math.inf)
    assert math.isnan(back.inners[0].latest)
    assert back.models[4] is record.models[4] and back.best is record.best


def test_what_an_older_record_lacks_takes_its_default():
    assert unpack(Outer, {"steps": 1, "unknown": 2}) == Outer(1)
