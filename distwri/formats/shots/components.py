"""Choose the components among traces that hydrophones and geophones recorded side by side."""

import logging
from collections.abc import Sequence

import numpy as np

from distwri.arrays import Array, Flags
from distwri.formats.components import chosen_kinds, named_kinds
from distwri.formats.options import GEOPHONES, WantedReceivers
from distwri.formats.shots.trace_file import Sensor
from distwri.formats.shots.trace_list import TraceList
from distwri.job.instruments import ReceiverKind
from distwri.wording import counted, listed

log = logging.getLogger(__name__)

# In the order in which they are preferred, both the kinds and the sensors of one kind.
SENSORS: dict[ReceiverKind, tuple[Sensor, ...]] = {
    "pressure": (Sensor.PRESSURE,),
    "vertical": (Sensor.ROTATED_VERTICAL, Sensor.VERTICAL),
    "horizontal": (Sensor.INLINE, Sensor.RADIAL),
    "crossline": (Sensor.CROSSLINE, Sensor.TRANSVERSE),
}
_KINDS = {sensor: kind for kind, sensors in SENSORS.items() for sensor in sensors}


def choose_components(
    traces: TraceList, wanted: WantedReceivers | None, usual: Sensor, only_one: bool
) -> tuple[Flags, Array | None]:
    """The traces to keep, and the kind of each of those where the headers tell any.

    A trace that states no sensor has the `usual` one of its format. With `only_one`, "geophones"
    means the first kind of them.
    """
    unstated = traces.sensors == Sensor.UNSTATED
    if unstated.all():
        return unstated, None
    if wanted == GEOPHONES and not np.isin(traces.sensors, SENSORS["vertical"]).any():
        usual = Sensor.VERTICAL
    sensors = np.where(unstated & ~traces.dead, usual, traces.sensors)
    present = [sensor for sensor in _KINDS if (sensors == sensor).any()]
    held = list(dict.fromkeys(_KINDS[sensor] for sensor in present))
    stated = [_KINDS[sensor] for sensor in present if (traces.sensors == sensor).any()]
    kinds = chosen_kinds(held, wanted or stated[0])
    kinds = kinds[:1] if only_one and wanted == GEOPHONES else kinds
    if len(present) == 1:
        if kinds != held:
            log.warning("the headers mark the traces as %s, but `receiver` says %s", *held, *kinds)
        elif not named_kinds(wanted) and kinds != ["pressure"]:
            log.info("the headers mark the receivers as %s geophones", *kinds)
        return np.ones(len(sensors), bool), np.broadcast_to(kinds[0], len(sensors))
    best = [next(sensor for sensor in present if _KINDS[sensor] == kind) for kind in kinds]
    kept = np.isin(sensors, best)  # a dead trace does not say whose it is
    _announce(held, kinds, kept)
    return kept, np.select([sensors[kept] == sensor for sensor in best], kinds, "")


def _announce(held: Sequence[str], kinds: Sequence[str], kept: Flags) -> None:
    log.info(
        "the records hold %s components: kept %s and left out %d; `receiver` chooses another",
        listed(held),
        counted(int(kept.sum()), f"{listed(kinds)} trace"),
        (~kept).sum(),
    )
