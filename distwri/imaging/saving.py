"""The file from which a migration that was stopped goes on."""

import logging
import time
import zipfile
from pathlib import Path

import numpy as np

from distwri.formats.files import replacing
from distwri.imaging.image import State

log = logging.getLogger(__name__)

_WRITING_SHARE = 0.02  # of the time, at most


class Saved:
    """`key` stands for all that decides the image. Another's file is ignored."""

    def __init__(self, out: Path, key: str) -> None:
        self.path, self._key, self._due = out.with_name(f"{out.name}.partial.npz"), key, 0.0

    def read(self) -> State:
        try:
            with np.load(self.path) as file:
                state = dict(file)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return {}
        if str(state.pop("key", "")) != self._key:
            return {}
        log.info("going on after %d frequencies", state["frequencies"])
        return state

    def write(self, state: State) -> None:
        if (began := time.monotonic()) >= self._due:
            with replacing(self.path) as scratch:
                np.savez(scratch, allow_pickle=False, key=self._key, **state)
            self._due = began + (time.monotonic() - began) / _WRITING_SHARE
