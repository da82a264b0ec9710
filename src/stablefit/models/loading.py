"""`load`: a stored model as an object of its class."""

from stablefit.analysis.summary import Known
from stablefit.dynamics.realisation import Reduced
from stablefit.models import storage
from stablefit.models.model import Model
from stablefit.models.statespace import StateSpaceModel


def load(path: storage.Location) -> Model | StateSpaceModel:
    """Read a model that `save` wrote. No code in the file is ever run.

    Raises
    ------
    DataError
        If the file is missing, damaged, no model, or in a newer format.
    """
    summary, stored = storage.read(path)
    if isinstance(stored, Reduced):
        return StateSpaceModel(**vars(stored), summary=summary)
    return Model(stored.systems, summary, Known(stored.uncertainty), Known(stored.link_probability))
