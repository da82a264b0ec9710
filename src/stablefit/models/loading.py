"""`load`: reading a stored model back as an object of the class that wrote it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from stablefit._progress import activity
from stablefit.analysis.summary import Precomputed
from stablefit.dynamics.cascades.systems import cascade_parts
from stablefit.errors import StablefitError
from stablefit.models.frequency_model import FrequencyModel
from stablefit.models.model import Model
from stablefit.models.nonlinear_model import NonlinearModel
from stablefit.models.statespace import StateSpaceModel
from stablefit.models.storage import files, frequency_format, time_format
from stablefit.numerics.realisation import Reduced

if TYPE_CHECKING:
    import xarray as xr


@activity("Loading the model")
def load(path: files.Location) -> Model | StateSpaceModel | FrequencyModel:
    """Read a model that `save` wrote, in this release or an earlier one.

    The file holds only arrays and text, so no code in it is ever run.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Model, StateSpaceModel or FrequencyModel
        Of the class that was saved.

    Raises
    ------
    DataError
        If the file is missing, damaged, no model, or in a newer format.
    """
    restorers: dict[str, Callable[[xr.Dataset], Model | StateSpaceModel | FrequencyModel]] = {
        files.FORMAT: _restore_time_model,
        files.FREQUENCY_FORMAT: _restore_frequency_model,
    }
    return files.read(path, restorers)


def load_time_model(path: files.Location) -> Model | StateSpaceModel:
    """Read a model that is to be run on a record, and refuse that of a frequency table."""
    model = load(path)
    if isinstance(model, FrequencyModel):
        raise StablefitError(
            f"{path} is the model of a frequency table, and has no sample time. In Python, "
            "continuous().to_control() gives a system to simulate."
        )
    return model


def _restore_time_model(dataset: xr.Dataset) -> Model | StateSpaceModel:
    summary, arrays = time_format.restore(dataset)
    if isinstance(arrays, Reduced):
        return StateSpaceModel(**vars(arrays), summary=summary)
    model_class = NonlinearModel if any(cascade_parts(arrays.systems)) else Model
    return model_class(
        arrays.systems,
        summary,
        Precomputed(arrays.uncertainty),
        Precomputed(arrays.link_probability),
    )


def _restore_frequency_model(dataset: xr.Dataset) -> FrequencyModel:
    return FrequencyModel(*frequency_format.restore(dataset))
