"""A format that the package lacks: models and surveys of spectra as JSON."""

import json

import numpy as np

from distwri import InputError, Survey
from distwri.formats.format import Format


def read_model(path, hints):
    return np.array(_document(path)["values"])


def write_model(path, model):
    path.write_text(json.dumps({"label": model.label, "values": model.values.tolist()}))


def read_survey(path):
    arrays = {name: np.array(values) for name, values in _document(path).items()}
    data = arrays.pop("real") + 1j * arrays.pop("imag")
    return Survey(**arrays, data=data)


def write_survey(survey, path):
    arrays = {
        "frequencies": survey.frequencies,
        "sources": survey.sources,
        "receivers": survey.receivers,
        "real": survey.data.real,
        "imag": survey.data.imag,
    }
    path.write_text(json.dumps({name: array.tolist() for name, array in arrays.items()}))


def _document(path):
    try:
        return json.loads(path.read_text())
    except ValueError:
        raise InputError("is not JSON") from None


FORMAT = Format(
    "JSON",
    (".json",),
    read_model=read_model,
    write_model=write_model,
    read_survey=read_survey,
    write_survey=write_survey,
)
