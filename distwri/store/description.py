"""What a store says about its job, and how it tells that job from another."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from distwri.arrays import Reals
from distwri.errors import InputError
from distwri.formats.first_release import FIRST_DEFAULTS
from distwri.formats.reference import SAMPLED, Reference, digest_of, referred_among
from distwri.job.job import SETTINGS
from distwri.job.survey_names import TIME_NAMES
from distwri.store.layout import (
    ANISOTROPY_UNITS,
    FORMAT_VERSION,
    SELF_CONTAINED_VERSION,
    array_name,
    needs_latest_reader,
)

_PACKAGES = ("distwri", "numpy", "scipy", "numba", "distributed", "zarr")
_OWN_NAMES = "checkpoints|fit|history|inputs|models|sources|traces|uncertainty|narrowing|iteration"


@dataclass(frozen=True)
class Description:
    tables: Mapping[str, Any]  # the settings, as JSON
    inputs: Mapping[str, Any]  # arrays, and the traces as `Gathers`
    variables: Mapping[str, str]  # each result's name and unit; the main one first
    start: Reals  # the flat model that the optimiser sees
    present: Callable[[Reals], Mapping[str, Reals]]  # from such a model to the variables
    coordinates: Mapping[str, Reals] = field(default_factory=dict)  # in metres, in axis order

    def __post_init__(self) -> None:
        for name in self.variables:
            if re.fullmatch(rf"{_OWN_NAMES}|axis_\d+", name, re.IGNORECASE):
                raise InputError(
                    f"{name!r} is one of a run's own names; give the parameter another"
                )

    @cached_property
    def digests(self) -> dict[str, str]:
        return {name: digest_of(name, array) for name, array in self.inputs.items()}

    @cached_property
    def reference(self) -> Reference | None:
        """To the traces, if they are not to be copied."""
        if (referred := referred_among(self.inputs)) is None:
            return None
        referred.reference.require_unchanged()
        return referred.identified

    @property
    def units(self) -> dict[str, str]:
        """By the names of the store's arrays."""
        return {array_name(name, self.tables): unit for name, unit in self.variables.items()}

    @property
    def given_anisotropy(self) -> dict[str, Reals]:
        """What the job gives and does not seek. Beside ε or δ alone, the other is zero."""
        given = {name: self.inputs[name] for name in ANISOTROPY_UNITS if name in self.inputs}
        if given.keys() - {"tilt"}:
            given = (
                dict.fromkeys(("epsilon", "delta"), np.zeros(self.inputs["model"].shape)) | given
            )
        return {name: values for name, values in given.items() if name not in self.variables}

    def arrays_of(self, model: Reals) -> dict[str, Reals]:
        """The variables at a flat model, by those names too."""
        return {array_name(name, self.tables): each for name, each in self.present(model).items()}

    def attributes(self) -> dict[str, Any]:
        """The root attributes of a new store."""
        main, *others = self.units
        is_latest = self.reference or needs_latest_reader(self.tables)
        return {
            "format_version": FORMAT_VERSION if is_latest else SELF_CONTAINED_VERSION,
            "job": dict(self.tables),
            "inputs": self.digests,
            "variable": main,
            **({"other_variables": others} if others else {}),
            "versions": {package: version(package) for package in _PACKAGES},
            "choices": "",
            "checkpoints": [],
        }

    @property
    def iterations(self) -> int:
        return self.tables["inversion"]["iterations"]

    def differences(self, attributes: Mapping[str, Any]) -> list[str]:
        """Name the settings and arrays in which a stored job differs from this one.

        To ask for more iterations makes no difference.
        """
        from_first_release = attributes["format_version"] == 1
        changed = []
        for name, own in self.tables.items():
            stored = attributes["job"].get(name, {})
            if name in SETTINGS:  # a key that a later release added counts as its default
                stored = SETTINGS[name](**stored).stored()
            if name == "inversion" and stored["iterations"] < self.iterations:
                own = own | {"iterations": stored["iterations"]}
            if from_first_release and name in FIRST_DEFAULTS:
                key, default = FIRST_DEFAULTS[name]
                own = {key: default, **own}
            changed += [f"[{name}] {key}" for key in _differing_keys(own, stored)]
        digests = self.digests
        if from_first_release:  # it kept only the spectra
            digests = {name: value for name, value in digests.items() if name not in TIME_NAMES}
        elif self.reference and "traces" in attributes["inputs"] and not refers(attributes):
            digests = digests | {"traces": self._whole_digest}
        return changed + _differing_keys(digests, attributes["inputs"])

    @cached_property
    def _whole_digest(self) -> str:
        return digest_of("traces", self.inputs["traces"], whole=True)


def refers(attributes: Mapping[str, Any]) -> bool:
    """Whether a stored run has no copy of its traces."""
    return attributes["inputs"].get("traces", "").startswith(SAMPLED)


def _differing_keys(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    return [key for key in {**first, **second} if first.get(key) != second.get(key)]
