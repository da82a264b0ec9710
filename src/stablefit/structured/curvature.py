"""A test of whether the gain changes with the level, of the output or of an input."""

import math
from dataclasses import replace

import numpy as np

from stablefit.structured.projection import Evaluation, evaluate

#: The gain in log likelihood that the further terms must earn, beside one for each.
_SIGNIFICANT = 10.0


def curvature(point: Evaluation) -> float:
    """What squares and cubes would add to the response, as a share of it; 0 unless significant."""
    responses = [
        block.plain[-1] - rest for block, rest in zip(point.blocks, point.residuals, strict=True)
    ]
    bent = [
        replace(part, u=part.u * (part.u + 2 * part.before[:, None]), before=part.before**2)
        for part in point.problem.stretches
    ]
    squared = evaluate(replace(point.problem, stretches=tuple(bent)), point.structure)
    if squared is None or not point.problem.earliest:
        return 0.0
    terms, columns = sum(path.terms for path in point.structure.paths), []
    for number, (block, other, response) in enumerate(
        zip(point.blocks, squared.blocks, responses, strict=True)
    ):
        powers = block.whitener(np.array([response**2, response**3]))
        columns.append(
            np.vstack([point.slopes(number), powers, other.white[other.owned :][:terms]])
        )
    triangle = point.extended(columns)
    added = triangle[-3 - terms : -1, -1] @ triangle[-3 - terms : -1, -1]
    gain = point.rows / 2 * math.log1p(added / (triangle[-1, -1] ** 2 + 1e-12 * point.rows))
    signal = sum(
        np.var(block.whitener(response)) * len(response)
        for block, response in zip(point.blocks, responses, strict=True)
    )
    return math.sqrt(added / max(signal, 1e-300)) if gain > _SIGNIFICANT + terms + 2 else 0.0
