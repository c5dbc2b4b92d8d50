"""Keep a store's reference to the records that it has not copied."""

import logging

import zarr

from distwri.errors import InputError
from distwri.formats.reference import REFERENCE_NAME, Reference
from distwri.store.additions import Addition, add_arrays
from distwri.store.layout import read_array
from distwri.store.place import Place

log = logging.getLogger(__name__)

REFERENCE_PATH = f"inputs/{REFERENCE_NAME}"


def stored_reference(place: Place) -> Reference | None:
    """None if its writer was stopped before it had written one."""
    try:
        return Reference.unpacked(
            read_array(zarr.open_group(place.store, mode="r"), REFERENCE_PATH)
        )
    except (KeyError, InputError):
        return None


def refer_anew(place: Place, reference: Reference) -> None:
    """Note where the same records are now, if they have been moved or touched."""
    if (earlier := stored_reference(place)) == reference or (lock := place.try_lock()) is None:
        return
    try:
        add_arrays(place, Addition(REFERENCE_PATH, reference.packed(), {}, on_the_grid=False))
    finally:
        lock.release()
    log.warning(
        "%s: moved or written since the run read it. The samples that were compared are the same, "
        "so the run takes it for the same records",
        reference.words_for_changes(earlier),
    )
