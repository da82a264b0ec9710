"""The Box-Jenkins objective within what is known of the plant.

`projection` solves for the linear coefficients β at given nonlinear parameters θ, and the optimiser
searches over θ. Here both keep within the `Limits` of a `BoundedProblem`, so that every point that
the search sees is possible, and its value is the likelihood of a possible plant:

1. Each *path*, one input's transfer function, is given the form and the delay that are called for.
2. The shape of a path with no zero depends on θ alone. If its time constant or its overshoot is out
   of bounds, θ is moved onto the bound.
3. β is the least-squares solution within the bounds. For the gain and the direct term, that is a
   quadratic programme on the regression's triangle, and exact.
4. The derivatives are those along the bounds that are pressed against. So on a step test that is
   cut short, a bound on the gain moves the time constant.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from stablefit._cached import cached
from stablefit._typing import Array
from stablefit.estimators.box_jenkins import projection
from stablefit.estimators.box_jenkins.known_paths import (
    BoundedProblem,
    Quantities,
    conforming,
    delay_range,
    path_at,
    path_vector,
    with_delay_in_range,
)
from stablefit.estimators.box_jenkins.projection import Evaluation
from stablefit.estimators.box_jenkins.structure import Path, Problem, Structure
from stablefit.numerics import truncated

#: The weight of a bound that is pressed against, relative to the data's along the same direction.
_STIFFNESS = 1e4
#: A quantity is at its bound if it is within this many times its slack.
_CONTACT = 100
#: The longest Newton step in the logarithm of a section's coefficient.
_MAX_LOG_STEP = 1.5


class Bounds:
    """All the bounded quantities of a structure, as functions of x = (β, θ).

    Attributes
    ----------
    lower, upper, slack : (quantities,) arrays
        Those of each path in turn.
    """

    def __init__(self, problem: BoundedProblem, structure: Structure, linear_count: int) -> None:
        self._paths, self._quantities = structure.paths, problem.quantities
        self.linear_count = linear_count
        self.lower, self.upper, self.slack = (
            np.concatenate([getattr(of_path, name) for of_path in self._quantities])
            for name in ("lower", "upper", "slack")
        )

    def measure(self, x: Array) -> Array:
        values = [of_path.measure(path, numerator) for of_path, path, numerator in self._split(x)]
        return np.concatenate(values)

    def slopes_in_linear(self, x: Array) -> Array:
        """The derivatives in β, (quantities, len(β))."""
        blocks = [of_path.slopes_in_numerator(path, b) for of_path, path, b in self._split(x)]
        return _side_by_side(blocks, self.linear_count)

    def slopes(self, x: Array) -> Array:
        """The derivatives in x, (quantities, len(x))."""
        blocks = [of_path.slopes_in_path(path, b) for of_path, path, b in self._split(x)]
        in_nonlinear = _side_by_side(blocks, len(x) - self.linear_count)
        return np.hstack([self.slopes_in_linear(x), in_nonlinear])

    def nearest_linear(
        self, start: Array, root: Array, at: Array, ends: tuple[Array, Array] | None = None
    ) -> Array | None:
        """The β within the bounds, or other `ends`, that is nearest to `start` at θ = `at`.

        Distance is measured by the covariance `root` `root`ᵀ of β.
        """
        lower, upper = ends or (self.lower, self.upper)
        linear = truncated.restored(
            start,
            root,
            lambda linear: self.measure(np.append(linear, at)),
            lambda linear: self.slopes_in_linear(np.append(linear, at)),
            (lower, upper),
            self.slack,
        )
        return None if linear is None else self.with_exact_gains(linear)

    def with_exact_gains(self, x: Array) -> Array:
        """β or x without the rounding error that may have left a gain just beyond its bound."""
        x, place = x.copy(), 0
        for of_path, path in zip(self._quantities, self._paths, strict=True):
            if of_path.names[:1] == ["gain"]:
                x[place] = np.clip(x[place], of_path.lower[0], of_path.upper[0])
            place += path.terms
        return x

    def _split(self, x: Array) -> list[tuple[Quantities, Path, Array]]:
        parts, in_linear, in_nonlinear = [], 0, self.linear_count
        for of_path, path in zip(self._quantities, self._paths, strict=True):
            numerator = x[in_linear : in_linear + path.terms]
            if set(of_path.names) - {"gain"}:
                path = path_at(path, x[in_nonlinear : in_nonlinear + path.parameter_count])
            parts.append((of_path, path, numerator))
            in_linear += path.terms
            in_nonlinear += path.parameter_count
        return parts


class BoundedEvaluation(Evaluation):
    """An `Evaluation` whose β is within the bounds. Its structure must conform to them already.

    The last column of `triangle` is that of the bounded solution, so all that follows from it is
    too. `unbounded_coefficients` is the plain least-squares β.
    """

    problem: BoundedProblem

    def __init__(self, problem: BoundedProblem, structure: Structure) -> None:
        super().__init__(problem, structure)
        upper, target = self.triangle[:-1, :-1], self.triangle[:-1, -1]
        self.bounds = Bounds(problem, structure, len(upper))
        self.linear_root = solve_triangular(upper, np.eye(len(upper)), check_finite=False)
        self.unbounded_coefficients = self.linear_root @ target
        linear = self.bounds.nearest_linear(self.unbounded_coefficients, self.linear_root, self.at)
        if linear is None:
            raise np.linalg.LinAlgError("no numerator meets the bounds")

        added_squares = float(np.sum((upper @ (linear - self.unbounded_coefficients)) ** 2))
        self.value += self.rows * math.log1p(added_squares / self.squares) / 2
        self.squares += added_squares
        residual = math.sqrt(self.triangle[-1, -1] ** 2 + added_squares)
        self.triangle = np.column_stack([self.triangle[:, :-1], [*(upper @ linear), residual]])
        self.__dict__["coefficients"] = linear

    @cached
    def box(self) -> tuple[Array, Array]:
        """As without knowledge, but with each free delay held to its known dead time."""
        lower, upper = (end.copy() for end in super().box)
        place = -1
        for index, path in enumerate(self.structure.paths):
            place += path.parameter_count
            if not path.fixed_delay:
                delays = delay_range(self.problem, index, path)
                lower[place], upper[place] = delays.lower, delays.clip(upper[place])
        return lower, upper

    def moved(self, at: Array) -> "Evaluation | None":
        return evaluate(self.problem, self.structure.with_vector(at))

    @property
    def parameter_count(self) -> int:
        """A path that is known to have no effect has no gain to fit."""
        unconnected = sum(limits.connected is False for limits in self.problem.limits)
        return super().parameter_count - unconnected

    @cached
    def unbounded_linearised(self) -> Array:
        """R of the whitened [Φ | S | e] at the bounded solution, with no regard to the bounds."""
        return self.triangle_with([self.slopes(number) for number in range(len(self.blocks))])

    @cached
    def linearised(self) -> Array:
        """That triangle with a stiff row for each bound that the data press against."""
        triangle, bounds = self.unbounded_linearised, self.bounds
        x = np.append(self.coefficients, self.at)
        values, margin = bounds.measure(x), _CONTACT * bounds.slack
        at_lower, at_upper = values < bounds.lower + margin, values > bounds.upper - margin
        touches = at_lower | at_upper
        if not touches.any():
            return triangle

        # A bound is pressed against if the Gauss-Newton step within the bounds does not leave it.
        slopes = bounds.slopes(x)[touches]
        ridge = np.append(np.zeros(bounds.linear_count), math.sqrt(self.variance) / self.reach)
        damped = np.asarray(np.linalg.qr(np.vstack([triangle, np.diag([*ridge, 0])]), mode="r"))
        rows = solve_triangular(damped[:-1, :-1], slopes.T, trans="T", check_finite=False).T
        free_change = rows @ damped[:-1, -1]
        ends = np.where(at_lower, 0, -np.inf)[touches], np.where(at_upper, 0, np.inf)[touches]
        correction = truncated.nearest(rows, ends[0] - free_change, ends[1] - free_change)
        is_pressed = np.abs(free_change + rows @ correction) <= 1e-6 * np.abs(free_change)
        is_pressed |= (at_lower & at_upper)[touches]

        weights = _STIFFNESS / (np.linalg.norm(rows, axis=1) + 1e-300)
        stiff_rows = np.pad((slopes * weights[:, None])[is_pressed], ((0, 0), (0, 1)))
        return np.asarray(np.linalg.qr(np.vstack([stiff_rows, triangle]), mode="r"))


def evaluate(problem: Problem, structure: Structure) -> Evaluation | None:
    """As `projection.evaluate`, but for a `BoundedProblem` at the nearest possible structure.

    Returns None if the structure cannot meet the bounds.
    """
    if not isinstance(problem, BoundedProblem):
        return projection.evaluate(problem, structure)
    paths = [_possible_path(problem, index, path) for index, path in enumerate(structure.paths)]
    if None in paths:
        return None
    try:
        point = BoundedEvaluation(problem, replace(structure, paths=tuple(filter(None, paths))))
    except np.linalg.LinAlgError:
        return None
    return point if math.isfinite(point.value) and point.parameter_count < point.rows else None


def _possible_path(problem: BoundedProblem, index: int, given: Path) -> Path | None:
    """Steps 1 and 2 for one path."""
    path, quantities = conforming(problem, index, given), problem.quantities[index]
    is_shape = ~quantities.is_linear
    if path is None or path.terms > 1 or not is_shape.any():
        return path
    unit, start = np.ones(1), path
    moves_section = np.arange(path.parameter_count) < sum(map(len, path.sections))

    def at(vector: Array) -> Path:
        moved = path_at(start, vector)
        return with_delay_in_range(problem, index, moved) or moved

    vector = truncated.restored(
        path_vector(path),
        np.diag(moves_section.astype(float)),
        lambda vector: quantities.measure(at(vector), unit)[is_shape],
        lambda vector: quantities.slopes_in_path(at(vector), unit)[is_shape],
        (quantities.lower[is_shape], quantities.upper[is_shape]),
        quantities.slack[is_shape] / 2,
        _MAX_LOG_STEP,
    )
    return None if vector is None else with_delay_in_range(problem, index, at(vector))


def _side_by_side(blocks: list[Array], columns: int) -> Array:
    """The `blocks` along a diagonal, followed by zeros up to that many `columns`."""
    matrix = block_diag(*blocks)
    return np.pad(matrix, ((0, 0), (0, columns - matrix.shape[1])))
