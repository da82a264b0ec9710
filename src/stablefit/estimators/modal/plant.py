"""Experimental modal analysis: the modes of a plant under measured inputs.

1. Subspace identification gives starting poles, among which are those of the noise.
2. They are refined by output error in the frequency domain (`forced.py`). In turn, Wald tests drop
   the poles through which no input acts.
3. The poles and the residues are drawn from their posterior (`numerics.sampler`).

A pole is held as its exponent −decay + j frequency, in radians per sample.
"""

import math
from dataclasses import dataclass

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.estimators.modal import constants
from stablefit.estimators.modal.bands import Band, octave_bands
from stablefit.estimators.modal.bins import Bins
from stablefit.estimators.modal.forced import ModalFit
from stablefit.estimators.modal.subspace import MIN_LAGS, Hankel, affordable_lags, merge_bands
from stablefit.numerics.laplace import balanced_normals, covariance_root, symmetric_root
from stablefit.numerics.marquardt import descend
from stablefit.numerics.sampler import Sampler, chain_budget

_MAX_STATES = 160
#: The optimiser's steps in each round of refinement, and its tolerance in nats for each pole.
_STEPS_PER_ROUND = (3, 4, 8, 4, 4)
_TOLERANCE_PER_POLE = 0.02
#: The limit on a Markov chain's work, in entries of the regressors that it evaluates.
_MAX_CHAIN_ENTRIES = 3_000_000


@dataclass(frozen=True, eq=False)
class Plant:
    """A modal model of the standardised record. The first member is the fit, the others draws.

    Attributes
    ----------
    exponents : (members, poles) complex array
    coefficients : (members, states + 1, nu, ny) array
        Of the inputs' `Bins.regressors`, for the outputs as they are, without whitening.
    from_chain : bool
        Whether the draws come from a Markov chain, since Laplace's approximation did not fit.
    """

    fit: ModalFit
    exponents: Complex
    coefficients: Array
    from_chain: bool

    def residues(self) -> Complex:
        """Return the fit's residue at each pole, (poles, ny, nu)."""
        states = self.fit.states
        of_inputs = self.coefficients[0, :-1]
        by_pole = np.zeros((*states.shape, *of_inputs.shape[1:]))
        by_pole[states] = of_inputs
        # Undo the basis's scaling. A real pole is its own conjugate, and so is in it twice.
        is_complex = states[:, 1]
        scale = -np.expm1(self.exponents[0].real) * np.where(is_complex, 1, 2)
        return (by_pole[:, 0] + 1j * by_pole[:, 1]).mT * scale[:, None, None]

    @property
    def leaves_only_noise(self) -> bool:
        """Whether the errors hold no further response to the inputs.

        Such a response varies smoothly with the frequency. So once the input's phase is taken out,
        it would correlate the errors of neighbouring bins.
        """
        bins = self.fit.bins
        errors = self.fit.errors() @ bins.whitening * bins.weights[:, None]
        input_phases = np.angle(bins.sources[:, None, : bins.inputs])
        aligned = errors[..., None] * np.exp(-1j * input_phases)
        energy = np.vdot(aligned, aligned).real + 1e-300
        correlation = np.vdot(aligned[1:], aligned[:-1]).real / energy
        return bool(correlation < constants.MAX_ERROR_CORRELATION)

    def shares(self) -> Array:
        """Return each pole's share of the outputs' variance, or 0 if the record does not show it.

        To be shown, it must lie among the excited frequencies. Near its own frequency, it must also
        make up a good part of some output, and stand clear of that output's errors.
        """
        bins, errors = self.fit.bins, self.fit.errors()
        frequencies, resolution = bins.frequencies, bins.resolution
        basis = bins.modal_basis(self.exponents[0])[..., : bins.inputs]
        to_be_prominent = constants.MIN_FORCED_PROMINENCE * np.abs(bins.outputs - errors) ** 2
        to_be_clear = constants.MIN_FORCED_CLEARANCE * np.abs(errors) ** 2
        total_power = (np.abs(bins.outputs) ** 2).sum()

        shares = np.zeros(len(self.exponents[0]))
        for pole, exponent in enumerate(self.exponents[0]):
            states = np.flatnonzero(self.fit.pole_of_state == pole)
            coefficients = self.coefficients[0, states]
            power = np.abs(np.tensordot(basis[:, states], coefficients, 2)) ** 2
            nearness = 1 / (1 + _distances_from_peak(bins, exponent) ** 2) ** 2
            is_prominent = nearness @ power > nearness @ to_be_prominent
            is_clear = nearness @ power > nearness @ to_be_clear
            is_excited = frequencies.min() + resolution < abs(exponent) < frequencies.max()
            if is_excited and (is_prominent & is_clear).any() and not _is_notch(bins, exponent):
                shares[pole] = power.sum() / total_power
        return shares


def is_broadly_excited(bins: Bins, exponent: complex) -> bool:
    """Whether the inputs have enough frequencies about a mode to tell it from a distortion.

    Under a few sines or a square wave, a static curve imitates modes in two ways. It gives a strong
    line a gain of its own, and it makes harmonics of that line where the input has little power.
    With p as the inputs' power in each bin, the effective number of frequencies is (Σ p)² / Σ p².
    """
    lowest, highest = np.multiply(constants.DISTORTING_FREQUENCIES, exponent.imag)
    is_near = (lowest < bins.frequencies) & (bins.frequencies < highest)
    power = (np.abs(bins.sources[is_near, : bins.inputs]) ** 2).sum(1)
    is_broad = power.sum() ** 2 > constants.MIN_EXCITED_FREQUENCIES * (power**2).sum()
    return bool(bins.impacts or is_broad)


def _distances_from_peak(bins: Bins, exponent: complex) -> Array:
    """Each bin's distance from a pole's frequency, in half widths of its peak."""
    return (bins.frequencies - exponent.imag) / max(-exponent.real, bins.resolution)


def _is_notch(bins: Bins, exponent: complex) -> bool:
    """Whether a peak of the response is only a notch in an impact's spectrum.

    Any error in the logged force makes such a peak, and the output then has none.
    """
    if not bins.impacts or not exponent.imag:
        return False
    distances = _distances_from_peak(bins, exponent)
    # The peak itself, and a region to either side of it.
    regions = [np.abs(distances) < 1, np.abs(distances + 5) < 2, np.abs(distances - 5) < 2]
    if not all(region.any() for region in regions):
        return False

    def mean_powers(signals: Complex) -> list[float]:
        return [np.mean(np.abs(signals[region]) ** 2) for region in regions]

    force_at_peak, *force_beside = mean_powers(bins.sources[:, : bins.inputs])
    output_at_peak, *output_beside = mean_powers(bins.outputs)
    force_has_notch = constants.NOTCH_DEPTH * force_at_peak < min(force_beside)
    return bool(force_has_notch and output_at_peak < max(output_beside))


def starting_poles(record: Band, bins: Bins) -> Complex:
    """Return the exponents of the subspace poles near the excited frequencies. Some may grow."""
    lowest = bins.frequencies.min() / constants.BAND_MARGIN
    highest = bins.frequencies.max() * constants.BAND_MARGIN
    poles_by_band = []
    for band in octave_bands(record):
        poles, lags = [], affordable_lags(band)
        if band.lowest < highest and band.highest > lowest and lags >= MIN_LAGS:
            hankel = Hankel(band, lags)
            if hankel.order:
                poles = hankel.poles(hankel.order + 1)
        poles_by_band.append((band, poles))
    highest = min(highest, 0.999 * math.pi)  # this leaves out the negative real poles
    least_rate = bins.resolution / 50
    return np.array(
        [
            complex(-math.copysign(max(abs(pole.decay), least_rate), pole.decay), pole.frequency)
            for pole in merge_bands(poles_by_band)
            if lowest < pole.corner_frequency < highest
        ]
    )


def mirrored(exponents: Complex) -> Complex:
    """Return the exponents with each growth turned into a decay of the same rate."""
    return np.asarray(-np.abs(exponents.real) + 1j * exponents.imag)


def fit_plant(bins: Bins, start: Complex) -> ModalFit | None:
    """Drop needless poles and refine the others in turn, from the exponents `start`, mirrored.

    The result is None if there are too many poles for the bins, or if no input acts through any.
    """
    # Two real poles stand for the modes below and above the excited frequencies, which leave a
    # smooth residual response within them.
    residual_poles = [-bins.frequencies.min() / 2, -min(2 * bins.frequencies.max(), 3.0)]
    fit = ModalFit(bins, np.append(mirrored(start), residual_poles))
    if fit.states.sum() > _MAX_STATES or fit.unknowns > bins.outputs.size:
        return None
    fit = fit.moved(np.clip(fit.at, *fit.box)).reweighted()
    for round_number, steps in enumerate(_STEPS_PER_ROUND):
        significant = _significant_poles(fit, is_strict=round_number > 0)
        kept = _without_distortion_lines(significant, bins.resolution)
        if not len(kept):
            return None
        if round_number > 1 and len(kept) == len(fit.exponents):
            break
        tolerance = _TOLERANCE_PER_POLE * len(kept)
        fit = descend(ModalFit(fit.bins, kept), steps, tolerance).reweighted()
    return _without_twins(fit)


def _without_twins(fit: ModalFit) -> ModalFit:
    """Merge two resonances within each other's peak, if the damping of neither is determined.

    Their large terms cancel, to imitate one mode that a nonlinearity has bent. Left as they are,
    neither would be listed.
    """
    exponents = fit.exponents
    half_widths = np.where(exponents.imag > 0, -exponents.real, 0)
    distances = np.abs(np.subtract.outer(exponents, exponents))
    pairs = np.argwhere(np.triu(distances < np.minimum.outer(half_widths, half_widths), 1))
    if not len(pairs):
        return fit
    prior_precision = (constants.PRIOR_DEVIATION * fit.reach) ** -2.0
    root = covariance_root(fit.derivatives()[1] + np.diag(prior_precision))
    deviations = np.zeros(fit.states.shape)
    deviations[fit.states] = np.sqrt((root**2).sum(1) * fit.variance_inflation())
    for first, second in pairs:
        if deviations[[first, second], 0].min() > constants.MAX_COMPLEX_DECAY_DEVIATION:
            merged = ModalFit(fit.bins, np.delete(exponents, second))
            tolerance = _TOLERANCE_PER_POLE * len(exponents)
            return _without_twins(descend(merged, max(_STEPS_PER_ROUND), tolerance).reweighted())
    return fit


def _significant_poles(fit: ModalFit, is_strict: bool) -> Complex:
    """The exponents that survive backward elimination by Wald tests of the inputs' residues.

    The threshold is the bound of Laurent and Massart (2000): a chi-square with d degrees of freedom
    exceeds d + 2 √(d x) + 2 x with a probability of at most exp(−x). A strict test sets that to one
    over the number of rows. Otherwise x = 0, which drops only poles that do no better than chance.
    """
    covariance, coefficients = fit.covariance, fit.coefficients
    pole_of_column = np.append(fit.pole_of_state, -1).repeat(fit.bins.inputs)  # −1: the direct term
    x = math.log(2 * len(fit.bins.z)) if is_strict else 0.0

    def statistic_over_threshold(pole: int) -> float:
        columns = np.flatnonzero(pole_of_column == pole)
        residues = coefficients[columns]
        wald = np.sum(residues * np.linalg.solve(covariance[np.ix_(columns, columns)], residues))
        freedom = residues.size + 2  # the pole itself has two parameters
        return float(wald / (freedom + 2 * math.sqrt(freedom * x) + 2 * x))

    remaining = list(range(len(fit.exponents)))
    while remaining:
        weakest = min(remaining, key=statistic_over_threshold)
        if not statistic_over_threshold(weakest) < 1:
            break
        remaining.remove(weakest)
        coefficients, covariance = fit.with_only(remaining)
    return fit.exponents[remaining]


def _without_distortion_lines(exponents: Complex, resolution: float) -> Complex:
    """Drop each peak narrower than a bin that lies inside a broader mode's peak.

    Such a pole only fits one line of a periodic input that a nonlinearity has distorted.
    """
    decays, frequencies = -exponents.real, exponents.imag
    is_broad = (frequencies > 0) & (decays > resolution)
    is_within = np.abs(frequencies[:, None] - frequencies[is_broad]) < decays[is_broad]
    is_line = is_within.any(1) & (decays < resolution / 2)
    return exponents[~is_line]


def draw(fit: ModalFit, count: int, rng: np.random.Generator) -> Plant:
    """Return the fit and `count` draws from the posterior.

    Modes differ widely in how well the model fits them. So the draws are made for independent
    errors, and each pole's are then stretched by its own factor.
    """
    members = count + 1  # the first of the balanced normals is 0
    inputs, (columns, outputs) = fit.bins.inputs, fit.coefficients.shape
    affordable = _MAX_CHAIN_ENTRIES / (len(fit.bins.z) * columns)
    # A chain that starts on a bound has most of its proposals rejected, and comes to a halt.
    is_on_bound = np.isclose(fit.at, fit.box, rtol=1e-12, atol=0).any()
    sampler = Sampler(
        fit,
        balanced_normals(members, len(fit.at), rng),
        constants.PRIOR_DEVIATION * fit.reach,
        max_evaluations=0 if is_on_bound else chain_budget(members, len(fit.at), affordable),
    )
    stretch = np.sqrt(fit.variance_inflation())
    parameters = np.clip(fit.at + stretch * (sampler.parameters(rng) - fit.at), *fit.box)
    exponents = np.array([fit.moved(at).exponents for at in parameters])

    # Given the poles, the coefficients are Gaussian about their best values for those poles.
    normals = balanced_normals(members, fit.coefficients.size, rng).reshape(-1, columns, outputs)
    column_stretch = np.append(stretch, 1).repeat(inputs)[:, None]
    if sampler.uses_chain:
        points = map(fit.moved, parameters)
        whitened = np.array(
            [
                point.coefficients + column_stretch * symmetric_root(point.covariance) @ normal
                for point, normal in zip(points, normals, strict=True)
            ]
        )
    else:
        whitened = fit.coefficients + fit.coefficient_changes(parameters - fit.at)
        whitened += column_stretch * symmetric_root(fit.covariance) @ normals
        # These refer to the fit's own scaling of the basis by 1 − |λ|. Each draw has its own.
        scales = np.expm1(exponents.real)[:, fit.pole_of_state.repeat(inputs)]
        whitened[:, :-inputs] *= (scales[0] / scales)[..., None]
    coefficients = whitened @ np.linalg.inv(fit.bins.whitening)
    by_input = coefficients.reshape(members, -1, inputs, outputs)
    return Plant(fit, exponents, by_input, sampler.uses_chain)
