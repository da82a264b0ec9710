"""The table of stabilisers, from which the API, the command line and the workflow all read."""

from stablefit.stability import direct, lmi, mcmc, penalised
from stablefit.stability.base import Stabiliser

STABILISERS = {
    "lmi": Stabiliser(("lmi",), lmi.stabilise, lmi.LmiSettings, max_states=60),
    "ml_pf": Stabiliser(("ml_pf",), penalised.stabilise, penalised.PenaltySettings, max_states=120),
    "mcmc": Stabiliser(
        ("mcmc_mean", "mcmc_map"), mcmc.stabilise, mcmc.ChainSettings, max_outputs=1
    ),
    "direct": Stabiliser(("direct",), direct.stabilise, direct.DirectSettings),
}

#: The method that "auto" stands for.
AUTO = "direct"
#: The key in `STABILISERS` that serves each method.
SERVED_BY = {method: name for name, entry in STABILISERS.items() for method in entry.methods}
METHODS = ("auto", "eb", *SERVED_BY)
