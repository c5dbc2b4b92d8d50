"""What may be asked of a finished job: its predicted data, or its migration."""

from abc import abstractmethod
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from distwri.api.migrate import MOST_ITERATIONS, migrate_on
from distwri.api.predict import predict_on
from distwri.cluster.pool import Pool
from distwri.errors import InputError
from distwri.formats.grid_output import require_grid_format
from distwri.formats.registry import survey_output_format
from distwri.store.run import Run

_MOST_SHOTS = 10**6

Suffix = Annotated[str, Field(pattern=r"^\.[a-z0-9]{1,8}$")]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Product(BaseModel):
    """Its options. None names a path: a file is asked for by the suffix of its format."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    out: Suffix
    band: tuple[Positive, Positive] | None = None

    @abstractmethod
    def suffixes(self) -> dict[str, str | None]:
        """Of its files, by their names. One that is not asked for has none."""

    @abstractmethod
    def require_formats(self) -> None: ...

    @abstractmethod
    def make(self, pool: Pool, run: Run, paths: dict[str, Path]) -> str:
        """Write the files, and return what there is to say of them."""

    def paths(self, folder: Path) -> dict[str, Path]:
        return {name: folder / (name + own) for name, own in self.suffixes().items() if own}


class Prediction(Product):
    shots: Annotated[list[Annotated[int, Field(ge=1)]], Field(max_length=_MOST_SHOTS)] | None = None
    residual: bool = False
    wavelet: Literal[".txt", ".csv"] | None = None

    def suffixes(self) -> dict[str, str | None]:
        return {"out": self.out, "wavelet": self.wavelet}

    def require_formats(self) -> None:
        if (kind := survey_output_format(f"out{self.out}")).is_folder:
            raise InputError(f"the service sends single files, and {kind.name} is a folder")

    def make(self, pool: Pool, run: Run, paths: dict[str, Path]) -> str:
        predict_on(
            pool, run, paths["out"], shots=self.shots, residual=self.residual, band=self.band,
            wavelet=paths.get("wavelet"), overwrite=True,
        )  # fmt: skip
        return ""


class Migration(Product):
    gathers: Suffix | None = None
    spacing: Positive | None = None
    iterations: Annotated[int, Field(ge=0, le=MOST_ITERATIONS)] = 0

    def suffixes(self) -> dict[str, str | None]:
        return {"out": self.out, "gathers": self.gathers}

    def require_formats(self) -> None:
        for name, path in self.paths(Path()).items():
            require_grid_format(path, gathers=name == "gathers")

    def make(self, pool: Pool, run: Run, paths: dict[str, Path]) -> str:
        image = migrate_on(
            pool, run, paths["out"], gathers=paths.get("gathers"), band=self.band,
            spacing=self.spacing, iterations=self.iterations, overwrite=True,
        )  # fmt: skip
        return "" if image.flatness is None else f"The gathers {image.flatness}."


PRODUCTS: dict[str, type[Product]] = {"predict": Prediction, "migrate": Migration}


def product_of(kind: str, options: dict[str, Any]) -> Product:
    try:
        product = PRODUCTS[kind].model_validate(options)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"`{first['loc'][0]!s:.40}`: {first['msg'].lower()}") from None
    product.require_formats()
    return product
