"""Model files: an npz archive of plain arrays and one JSON text. Nothing in it is executed."""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from gridmodel.settings import LONGEST_HORIZON
from surrogates.features import feature_count
from surrogates.learned import Arrays, Learned
from user_input.errors import InputError
from user_input.schema import Table, parse

FORMAT = 1
_LARGEST = 1024**3


class Fit(Table):
    """What is known of one microgrid's model.

    Errors are root mean squares in kW, on samples that it never saw.
    """

    microgrid: str
    households: int = Field(ge=1)
    fleet: str
    samples: int
    error_kw: float
    affine_error_kw: float
    envelope_error_kw: float


class Gathering(Table):
    """The ADMM run that gave the samples, and its traffic."""

    start: str
    end: str
    steps: int = Field(ge=1)
    messages: int
    wire_bytes: int


class Description(Table):
    format: int = FORMAT
    kind: str
    horizon: int = Field(ge=2, le=LONGEST_HORIZON)
    step_seconds: int
    features: Literal["envelope", "mean", "paper"]
    activation: Literal["tanh", "sigmoid"]
    gathering: Gathering
    fits: tuple[Fit, ...]


@dataclass(frozen=True)
class Model:
    description: Description
    arrays: tuple[Arrays, ...]  # For each of the description's fits.

    def surrogate(self, index: int = 0) -> Learned:
        return Learned(self.description.features, self.description.activation, self.arrays[index])

    def only(self, microgrid: str) -> "Model":
        fits = self.description.fits
        index = [fit.microgrid for fit in fits].index(microgrid)
        part = self.description.model_copy(update={"fits": (fits[index],)})
        return Model(part, (self.arrays[index],))

    def without_fleets(self) -> "Model":
        """Returns the model without the digests of its batteries, which could be tried out."""
        fits = tuple(fit.model_copy(update={"fleet": ""}) for fit in self.description.fits)
        return Model(self.description.model_copy(update={"fits": fits}), self.arrays)

    def to_bytes(self) -> bytes:
        named = {f"{n}.{name}": a for n, each in enumerate(self.arrays) for name, a in each.items()}
        archive = io.BytesIO()
        text = np.frombuffer(self.description.model_dump_json().encode(), dtype=np.uint8)
        np.savez_compressed(archive, description=text, **named)  # type: ignore[arg-type]
        return archive.getvalue()


def read_model(content: bytes, where: object) -> Model:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as packed:
            if sum(member.file_size for member in packed.infolist()) > _LARGEST:
                raise ValueError("it unpacks to more than 1 GiB")
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            described = json.loads(archive["description"].tobytes())
            if described["format"] != FORMAT:
                raise InputError(
                    f"{where} has model format {described['format']}, and this release reads "
                    f"{FORMAT}. Upgrade Tieline, or train again."
                )
            description = parse(Description, described, where)
            arrays: tuple[Arrays, ...] = tuple({} for _ in description.fits)
            for key in set(archive.files) - {"description"}:
                index, name = key.split(".")
                arrays[int(index)][name] = archive[key].astype(float)
        model = Model(description, arrays)
        for number, fit in enumerate(description.fits):
            width = feature_count(description.features, description.horizon, fit.households)
            if model.surrogate(number).outputs(np.zeros((1, width))).shape != (
                1,
                description.horizon,
            ):
                raise ValueError("its arrays do not have the sizes that it describes")
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, OSError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{where} is no model file, or is damaged ({error}). Train again."
        ) from None
    return model
