"""Runs under jax-sysid's own Python: a JSON request in, the models as the last line out."""

import json
import sys
import time
from typing import Any

import numpy as np
from jax_sysid.models import LinearModel


def fit(y: Any, u: Any, states: int) -> dict[str, Any]:
    start = time.process_time()
    model = LinearModel(states, y.shape[1], u.shape[1], feedthrough=True)
    model.loss(rho_x0=1e-3, rho_th=1e-3)
    model.optimization(adam_epochs=0, lbfgs_epochs=1000, iprint=-1)
    model.fit(y, u[: len(y)])
    seconds = time.process_time() - start
    free_run, _ = model.predict(model.x0, u)
    return {"A": model.ssdata()[0].tolist(), "free_run": free_run.tolist(), "seconds": seconds}


if __name__ == "__main__":
    request = json.load(sys.stdin)
    y, u = np.array(request["y"]), np.array(request["u"])
    print(f"\n{json.dumps([fit(y, u, states) for states in request['states']])}")
