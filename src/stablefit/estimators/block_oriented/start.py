"""The linear cascade from which the search for curves starts.

A *cascade* is a block-oriented model of one output. With no static curves yet, it is a sum of
linear filters, one *path* for each input.

A linear model of the record is given, often of high order. For each input, a filter of low order
is fitted to that model's frequency response, weighted by the input's spectrum, by the iteration of
Sanathanan and Koerner (1963). Since a strong nonlinearity can mislead the linear model, first-order
lags are tried on the record too.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from stablefit._typing import Array, Complex
from stablefit.dynamics.cascades.cascade import Cascade
from stablefit.dynamics.cascades.filters import Filter
from stablefit.dynamics.systems import Systems
from stablefit.estimators.block_oriented import constants
from stablefit.estimators.block_oriented.objective import CascadeFit, fit_initial_states
from stablefit.estimators.block_oriented.problem import Problem, Stretch
from stablefit.numerics.sections import INTEGRATOR, from_roots

#: No filter of a cascade has more poles.
MAX_ORDER = 8
_FREQUENCY_BANDS = 120
_AVERAGED_MEMBERS = 16
_ITERATIONS = 6
#: Every stretch is at least this many times as long as a start-up that is left out.
_MIN_LENGTHS_OF_START_UP = 10


class LinearResponses:
    """The mean responses of a linear model, for a record of `rows` samples.

    Attributes
    ----------
    cycles : (bands,) array
        Logarithmically spaced frequencies, in cycles per sample.
    frequency_response : (bands, ny, nu) complex array
        Between channels that are divided by `scale` (nu + ny,), which has the inputs first.
    unexplained : (ny,) array
        The variance of the model's simulation errors, in those standardised units.
    """

    def __init__(self, systems: Systems, scale: Array, rows: int, unexplained: Array) -> None:
        members = systems.at_most(_AVERAGED_MEMBERS)
        input_scale, output_scale = np.split(scale, [systems.inputs])
        self._rows = rows
        spaced_bins = np.geomspace(1, max(rows // 2, 2), _FREQUENCY_BANDS)
        self._first_bins = np.unique(spaced_bins.astype(int))
        self._impulse_response, _ = members.mean_impulse(min(rows, 2 * max(systems.delays) + 500))
        self.cycles = (self._first_bins - 0.5) / rows
        plant, _ = members.frequency_responses(self.cycles)
        self.frequency_response = plant.mean(0) * (input_scale / output_scale[:, None])
        self.unexplained = unexplained.clip(1e-8)

    def band_powers(self, signal: Array) -> Array:
        """Return the signal's variance in the band at each of `cycles`."""
        periodogram = np.abs(fft.rfft(signal - signal.mean(), self._rows)) ** 2
        band_sums = np.add.reduceat(periodogram, self._first_bins)
        return 2 * band_sums / (self._rows * min(len(signal), self._rows))

    def delay_guesses(self, output: int, source: int) -> set[int]:
        """Return the lags at which one pair's impulse response first reaches shares of its peak."""
        size = np.abs(self._impulse_response[:, output, source])
        return {int(np.argmax(size >= share * size.max())) for share in constants.ONSET_SHARES}


def reduce_paths(
    responses: LinearResponses, output: int, stretch: Stretch, delay_limits: Array, template: Filter
) -> tuple[Filter, ...]:
    """For each input, find a filter with few poles that is close to the linear model's response.

    The `stretch` gives the inputs' spectra, `delay_limits` is (nu, 2), and the `template` gives the
    filters' radius and anchor.
    """
    tolerance = constants.REDUCTION_TOLERANCE * responses.unexplained[output]
    paths = []
    for source, (signal, limits) in enumerate(zip(stretch.u, delay_limits, strict=True)):
        weights = np.sqrt(responses.band_powers(signal))
        target = responses.frequency_response[:, output, source]
        delays = {int(np.clip(guess, *limits)) for guess in responses.delay_guesses(output, source)}
        templates = [replace(template, delay=float(delay)) for delay in sorted(delays)]
        costed_paths: list[tuple[float, Filter]] = []
        for order in range(1, MAX_ORDER + 1):
            fits = [_fit_filter(responses.cycles, target, weights, order, t) for t in templates]
            error, path = min(fits, key=lambda fit: fit[0])
            cost = max(error, tolerance) * constants.REDUCTION_GAIN_PER_POLE**order
            costed_paths.append((cost, path))
            if error < tolerance:
                break
        paths.append(min(costed_paths, key=lambda costed: costed[0])[1])
    return tuple(paths)


def _fit_filter(
    cycles: Array, target: Complex, weights: Array, order: int, template: Filter
) -> tuple[float, Filter]:
    """The weighted squared error and the stable filter of one order, with the template's delay."""
    z_inverse = np.exp(-2j * np.pi * cycles)
    target = target * z_inverse**-template.delay
    powers = np.vander(1 - z_inverse, order + 1, increasing=True)
    terms = order if template.delay else order + 1

    # B and A are polynomials in 1 − z⁻¹. Each pass minimises |B − target × A| / |the previous A|.
    regressors = np.hstack([powers[:, :terms], -target[:, None] * powers[:, :-1]])
    previous = np.ones(len(cycles))
    for _ in range(_ITERATIONS):
        solution = _least_squares(
            regressors, target * powers[:, -1], weights / (np.abs(previous) + 1e-100)
        )
        polynomial = np.append(solution[terms:], 1)
        previous = powers @ polynomial

    poles = 1 / (1 - np.roots(polynomial[::-1]) + 1e-12)
    poles = poles[np.argsort(np.abs(1 - poles))].astype(complex)
    # A time constant of several records becomes an integrator, which can hold still at any level.
    if not poles[0].imag and abs(1 - poles[0]) < cycles[0]:
        sections = (INTEGRATOR, *from_roots(poles[1:]))
    else:
        sections = from_roots(poles)
    path = replace(template, sections=sections)

    # The sections have reflected any unstable pole, so the numerator is fitted again.
    denominator = np.prod([np.polyval(factor[::-1], z_inverse) for factor in path.factors], axis=0)
    basis = powers[:, :terms] / denominator[:, None]
    numerator = _least_squares(basis, target, weights)
    error = np.sum(np.abs(weights * (basis @ numerator - target)) ** 2)
    return float(error), replace(path, numerator=numerator)


def _least_squares(columns: Complex, target: Complex, weights: Array) -> Array:
    """The real coefficients of a weighted complex regression."""
    rows = np.column_stack([columns, target]) * weights[:, None]
    rows = np.vstack([rows.real, rows.imag])
    norms = np.linalg.norm(rows[:, :-1], axis=0) + 1e-100
    return np.asarray(np.linalg.lstsq(rows[:, :-1] / norms, rows[:, -1])[0] / norms)


def best_linear_start(problem: Problem, paths: tuple[Filter, ...]) -> CascadeFit:
    """Fit the gains of these paths and of three sets of first-order lags, and return the best."""

    def first_order_lags(time_constant: float) -> tuple[Filter, ...]:
        sections = ((math.log(time_constant),),)
        return tuple(
            replace(path, sections=sections, numerator=np.ones(1), delay=least_delay + 0.5)
            for path, least_delay in zip(paths, problem.delay_limits[:, 0], strict=True)
        )

    def cost(point: CascadeFit) -> float:
        return point.mean_square * constants.START_GAIN_PER_STATE**point.cascade.states

    time_constants = np.geomspace(2, max(problem.longest_stretch / 30, 3), 3)
    cascades = [Cascade.linear(guess) for guess in (paths, *map(first_order_lags, time_constants))]
    starts = [CascadeFit.from_rest(problem, cascade) for cascade in cascades]
    return min((fit_initial_states(start, with_gains=True) for start in starts), key=cost)


def start_up_samples(linear: CascadeFit) -> int:
    """The first sample after a start-up that no initial state explains, or 0 if there is none.

    A motor that is switched on stands still for some rows, and then runs up from far outside its
    working range. A curve would bend to fit those rows, and then fail on them when they are held
    out. A start-up shows as errors far larger than all later ones, before any input has moved.
    So no response to an input is lost with it.
    """
    problem = linear.problem
    quiet = min(stretch.samples for stretch in problem.stretches) // _MIN_LENGTHS_OF_START_UP
    sizes = []
    for stretch, errors in zip(problem.stretches, linear.errors, strict=True):
        has_moved = (np.abs(stretch.u - stretch.u[:, :1]) > constants.QUIET_INPUT_CHANGE).any(0)
        quiet = min(quiet, int(np.append(has_moved, True).argmax()))
        sizes.append(stretch.on_all_samples(np.abs(errors), 0.0))
    limit = constants.START_UP_ERROR_RATIO * max(size[quiet:].max() for size in sizes)
    outlying = np.concatenate([np.flatnonzero(size > limit) for size in sizes])
    return int(outlying.max()) + 1 if len(outlying) else 0
