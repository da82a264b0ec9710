"""The linear regression that a Box-Jenkins structure poses on one stretch of data.

A *stretch* is a run of rows in which no input is missing. The structure has a *path*
z^−delay · B(z) / A(z) from each input, a level, perhaps a ramp, and the noise model C / D. Before a
stretch, the plant is steady at the first input (`Start.HELD`), steady at an unknown input
(`LEVEL`), or in any state (`FREE`).

Once the poles, the delays and the noise model are fixed, the output is linear in all else:

    y = Φ_local β_local + Φ_shared β_shared + C(z) / D(z) · e

The shared coefficients are the same in all stretches: the numerators, a common level and the ramp.
The local ones belong to one stretch: its initial state, and its level if that is separate. Every
column is filtered by D / C, which makes the errors white, and the table is then reduced to the
triangle of its QR factorisation.

Tables are stored with time along the last axis, so that each regressor is a row of the array.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stablefit._typing import Array
from stablefit.estimators.box_jenkins.structure import Path, Problem, Start, Stretch, Structure
from stablefit.numerics.householder import qr_triangle
from stablefit.numerics.section_bank import bank_of, path_regressors
from stablefit.numerics.sections import degree
from stablefit.numerics.whitening import Whitener


class PathRegressors(NamedTuple):
    """Where one path's regressors stand on one stretch, and what they were made from.

    Attributes
    ----------
    bank : (sections, 4) array
        The sections of A, as `section_bank` takes them.
    responses : (3, samples) array
        As `section_bank.path_regressors` leaves it. Its first row is u / A, before the delay.
    free : (states, rows) array
        Under `Start.FREE`, a basis of the responses to the initial state. Otherwise it is empty.
    shared, local : slices
        Its places in β_shared and in β_local.
    """

    bank: Array
    responses: Array
    free: Array
    shared: slice
    local: slice


@dataclass(frozen=True, eq=False)
class StretchRegression:
    """The regression on one stretch, without the first rows that the structure leaves out.

    Attributes
    ----------
    noise_start : PathRegressors or None
        Under `Start.FREE`, the responses to the initial state of 1 / D, as a path with no input.
    local_count : int
        The number of local regressors. They come first, so that they drop out of the triangle.
    table : (regressors + 1, rows) array
        The table [Φ_local | Φ_shared | y].
    whitened : (regressors + 1, rows) array
        The same after the `whitener`, and 0 in rows that are held out.
    triangle : (regressors + 1, regressors + 1) array
        R of the whitened table.
    """

    stretch: Stretch
    paths: list[PathRegressors]
    noise_start: PathRegressors | None
    local_count: int
    table: Array
    whitened: Array
    whitener: Whitener
    triangle: Array


def stretch_regression(
    problem: Problem,
    structure: Structure,
    stretch: Stretch,
    noise_model: tuple[Array, Array],
) -> StretchRegression:
    """Build, whiten and factorise the table of one stretch.

    `noise_model` holds the monic polynomials C and D.
    """
    samples, skipped, start = len(stretch.y), structure.skipped_rows, structure.start
    is_free = start is Start.FREE
    all_paths = structure.paths
    if is_free and structure.noise_poles:
        all_paths += (Path(structure.noise_poles, terms=0, delay=0),)
    states = [
        degree(path.sections) if is_free else path.terms if start is Start.LEVEL else 0
        for path in all_paths
    ]
    has_local_level = problem.offset and structure.separate
    has_shared_level = problem.offset and not structure.separate
    local_count = sum(states) + has_local_level
    shared_count = sum(path.terms for path in structure.paths) + has_shared_level + structure.ramp
    table = np.empty((local_count + shared_count + 1, samples - skipped))
    local, shared, unwanted = table[:local_count], table[local_count:-1], table[:0]

    paths, first_shared, first_local = [], 0, 0
    for index, (path, count) in enumerate(zip(all_paths, states, strict=True)):
        in_shared = slice(first_shared, first_shared + path.terms)
        in_local = slice(first_local, first_local + count)
        first_shared, first_local = in_shared.stop, in_local.stop
        bank = bank_of(path.sections, problem.radius, problem.integrator)
        # A path with no terms has no input, so any signal of the right length will do.
        u, u_before = (stretch.u[index], stretch.u_before[index]) if path.terms else (stretch.y, 0)
        from_level, free = (unwanted, local[in_local]) if is_free else (local[in_local], unwanted)
        responses = np.empty((3, samples))
        path_regressors(
            bank, u, u_before, path.delay, responses, shared[in_shared], from_level, free
        )
        paths.append(PathRegressors(bank, responses, free, in_shared, in_local))
    noise_start = paths.pop() if len(paths) > len(structure.paths) else None

    if has_local_level:
        local[-1] = 1
    if has_shared_level:
        shared[first_shared] = 1
    if structure.ramp:
        shared[-1] = np.arange(skipped, samples) + (stretch.first_row - problem.longest / 2)
    table[-1] = stretch.y[skipped:]

    whitener = Whitener(*noise_model, None if stretch.known is None else stretch.known[skipped:])
    whitened = whitener(table)
    if stretch.fitted is not None:
        whitened = whitened * stretch.fitted[skipped:]
    triangle = qr_triangle(whitened)
    return StretchRegression(
        stretch, paths, noise_start, local_count, table, whitened, whitener, triangle
    )
