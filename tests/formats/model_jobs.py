"""Job files whose [model] table a test writes."""

import distwri
from distwri.formats.model_file import read_model
from distwri.formats.model_table import ModelTable


def model_from(folder, equation="helmholtz", line=None, **keys):
    physics = distwri.Physics(equation=equation)
    return read_model(ModelTable(**keys), lambda name: folder / name, physics, None, lambda: line)[
        0
    ]


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
