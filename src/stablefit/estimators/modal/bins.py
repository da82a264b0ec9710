"""A record's Fourier transforms at the excited bins, with the basis and the weights of a modal fit.

At each bin z of a run's discrete Fourier transform, a linear system obeys exactly

    Y(z) = G(z) U(z) + T(z),        G(z) = D + Σₖ (Rₖ / (z − λₖ) + the conjugate term),

where the transient T, which comes from the run's initial and final states, has the poles of G
(Pintelon and Schoukens, 2012). This holds for an unstable system too. So the transient acts as one
more input, an impulse, whose residues differ from run to run. The inputs and that impulse are
together called sources.

A pole is held as its exponent log λ = −decay + j frequency, per sample, and a conjugate pair as its
upper pole.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from stablefit._typing import Array, Complex, Mask
from stablefit.estimators.modal import constants
from stablefit.estimators.modal.bands import Band, smooth_spectrum

#: The force window keeps so many samples about each sample of an impact.
_FORCE_WINDOW = 7
#: A force's baseline is followed through so many of its means.
_BASELINE_POINTS = 32
#: The regressors of so many bins fit in a processor's cache.
_CHUNK_BINS = 1024


@dataclass(frozen=True, eq=False)
class Bins:
    """The transforms at the excited bins of all the runs, one run after another, with weights.

    Attributes
    ----------
    z : (bins,) complex array
        Each bin's point on the unit circle.
    outputs : (bins, ny) complex array
    sources : (bins, nu + 1) complex array
        The inputs, and then the impulse, which is 0 in the runs that are in `impacts`.
    inputs : int
        nu.
    run : (bins,) array
        The number of the run that each bin comes from.
    impacts : mapping
        By number, the inputs (rows, nu) of each run that opens with an impact, scaled like the
        transforms. Such an input cannot be told from a transient. So the run is taken to start at
        rest, and its final state is computed from these inputs.
    weights, whitening : (bins,) and (ny, ny) arrays
        The real and imaginary parts of errors @ whitening × weights are about standard normal.
    """

    z: Complex
    outputs: Complex
    sources: Complex
    inputs: int
    run: Array
    impacts: Mapping[int, Array]
    weights: Array
    whitening: Array

    @classmethod
    def of(cls, record: Band, as_logged: bool = False) -> "Bins":
        """Transform a record, and weight the bins as if the outputs were all error.

        With `as_logged`, the unexcited bins are kept too, and an impact gets no force window.
        """
        ny = record.outputs
        by_run, impacts = [], {}
        for number, run in enumerate(record.runs):
            if impact := _windowed_impacts(run[:, ny:]):
                windowed, first_row = impact
                force = run[:, ny:] - np.median(run[:, ny:], axis=0) if as_logged else windowed
                run = np.hstack([run[:, :ny], force])
                if first_row < len(run) // 20:
                    impacts[number] = force / math.sqrt(len(run))
            # The bins at frequency 0 and at the Nyquist frequency are left out.
            transform = np.fft.rfft(run, axis=0, norm="ortho")[1 : (len(run) + 1) // 2]
            kept = np.arange(len(transform)) if as_logged else _excited_bins(transform[:, ny:])
            z = np.exp(2j * np.pi * (kept + 1) / len(run))
            by_run.append((z, transform[kept], np.full(len(z), number)))

        z, transforms, run_numbers = map(np.concatenate, zip(*by_run, strict=True))
        outputs, inputs = transforms[:, :ny], transforms[:, ny:]
        sources = np.column_stack([inputs, ~np.isin(run_numbers, list(impacts))])
        unweighted = cls(
            z, outputs, sources, record.inputs, run_numbers, impacts, np.ones(len(z)), np.eye(ny)
        )
        return unweighted.reweighted(outputs)

    @property
    def frequencies(self) -> Array:
        """Each bin's frequency, in radians per sample."""
        return np.angle(self.z)

    @cached_property
    def run_slices(self) -> list[slice]:
        """The bins of each run."""
        edges = np.searchsorted(self.run, np.arange(self.run[-1] + 2)).tolist()
        return [slice(first, stop) for first, stop in pairwise(edges)]

    @cached_property
    def resolution(self) -> float:
        """The spacing of the longest run's bins, in radians per sample."""
        return float(np.abs(np.diff(np.angle(self.z[self.run == 0]))).min())

    @cached_property
    def lowest_informative(self) -> float:
        """The frequency below which the bins say nothing of the plant, in radians per sample.

        It is 0 if the lowest bin is excited. But where a force's baseline droops, the lowest bins
        show the sensors' amplifiers.
        """
        lowest = float(self.frequencies.min())
        if any(np.count_nonzero(force.any(1)) > len(force) / 2 for force in self.impacts.values()):
            return max(lowest, constants.MIN_CYCLES * self.resolution)
        return lowest if lowest > 1.5 * self.resolution else 0.0

    def modal_basis(self, exponents: Complex, derivative: bool = False) -> Complex:
        """Return each source's response through each pole, or its derivative in λ.

        The shape is (bins, states, sources), with the states of `state_mask`. With h as the
        response source / (z − λ) and h′ as that through the conjugate pole, a pole's states are
        h + h′ and j (h − h′), which take the real and the imaginary part of its residue. Each is
        multiplied by 1 − |λ|, for a peak gain of about 1. The derivative holds that factor fixed.
        """
        roots = np.exp([exponents, exponents.conj()])
        reciprocals = 1 / (self.z[:, None] - roots[:, None])  # (2, bins, poles)
        kernels = -np.expm1(exponents.real) * reciprocals
        if not self.impacts:
            states = self._by_state(exponents, kernels * reciprocals if derivative else kernels)
            return states[..., None] * self.sources[:, None]

        basis = np.zeros((len(self.z), state_mask(exponents).sum(), self.inputs + 1), complex)
        final_states = self._final_states(exponents)
        for number, bins in enumerate(self.run_slices):
            sources = slice(self.inputs + (number not in self.impacts))
            drive, of_final = self.sources[bins, None, sources], np.zeros(1)
            if number in self.impacts:
                # A final state x enters a run's transform as −z x.
                x = final_states[:, number, None]
                final, of_final = self.z[bins, None, None] * np.stack([x, x.conj()], 1)
                drive = drive - final
            if derivative:
                drive = drive * reciprocals[:, bins, :, None] - of_final
            basis[bins, :, sources] = self._by_state(exponents, kernels[:, bins, :, None] * drive)
        return basis

    @staticmethod
    def _by_state(exponents: Complex, pair: Complex) -> Complex:
        """Turn h and h′, as (2, bins, poles, ...), into the real states' (bins, states, ...)."""
        upper, lower = pair
        states = np.empty((len(upper), 2 * len(exponents), *upper.shape[2:]), complex)
        np.add(upper, lower, out=states[:, ::2])
        np.multiply(upper - lower, 1j, out=states[:, 1::2])
        return states.compress(state_mask(exponents).ravel(), axis=1)

    def response(self, exponents: Complex, coefficients: Array) -> Complex:
        """Return the outputs (bins, ny) for `coefficients` (runs, states + 1, sources, ny).

        A long record's `regressors` are large, so they are made for a few bins at a time.
        """
        outputs = []
        for first in range(0, len(self.z), _CHUNK_BINS):
            chunk = slice(first, first + _CHUNK_BINS)
            part = replace(self, z=self.z[chunk], sources=self.sources[chunk], run=self.run[chunk])
            regressors = part.regressors(exponents)
            for bins, best in zip(part.run_slices, coefficients, strict=False):
                outputs.append(np.tensordot(regressors[bins], best, 2))
        return np.vstack(outputs)

    def regressors(self, exponents: Complex) -> Complex:
        """Return `modal_basis` followed by the direct term, (bins, states + 1, sources)."""
        return np.hstack([self.modal_basis(exponents), self.sources[:, None]])

    def _final_states(self, exponents: Complex) -> Complex:
        """(2, runs, poles, nu): the final states of the `impacts`, and their derivatives in λ."""
        final = np.zeros((2, max(self.impacts) + 1, len(exponents), self.inputs), complex)
        for number, force in self.impacts.items():
            # λ^(a n + b) = λ^(a n) λ^b takes two short tables in place of one long one.
            ages, n = np.arange(len(force)), math.isqrt(len(force)) + 1
            coarse, fine = np.exp(np.multiply.outer([n * exponents, exponents], np.arange(n)))
            powers = (coarse[..., None] * fine[:, None]).reshape(len(exponents), -1)[:, ages]
            final[0, number] = powers @ force[::-1]
            final[1, number] = powers @ (ages[:, None] * force[::-1]) / np.exp(exponents)[:, None]
        return final

    def reweighted(self, errors: Complex) -> "Bins":
        """Estimate the weights from errors (bins, ny).

        The noise is modelled as one smooth spectrum for each run, times one covariance between the
        outputs. The two are estimated in turn, twice.
        """
        input_power = (np.abs(self.sources[:, : self.inputs]) ** 2).sum(1)
        weights = self.weights
        for _ in range(2):
            weighted = errors * weights[:, None]
            covariance = (weighted.conj().T @ weighted).real / (2 * len(errors))
            covariance += np.diag(1e-4 * covariance.diagonal() + 1e-14)
            whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
            error_power = (np.abs(errors @ whitening) ** 2).mean(1) / 2
            weights = np.empty(len(errors))
            for in_run in self.run_slices:
                weights[in_run] = _noise_spectrum(error_power[in_run], input_power[in_run]) ** -0.5
        return replace(self, weights=weights, whitening=whitening)


def _excited_bins(inputs: Complex) -> Array:
    """The indices of the bins at which some input (bins, nu) has power."""
    power = smooth_spectrum(np.abs(inputs) ** 2, constants.INPUT_SMOOTHING)
    strongest = np.quantile(power, constants.STRONG_POWER_QUANTILE, axis=0)
    return np.flatnonzero((power >= constants.MIN_EXCITATION * strongest).any(1))


def _noise_spectrum(error_power: Array, input_power: Array) -> Array:
    def smooth(power: Array) -> Array:
        return smooth_spectrum(power, constants.NOISE_SMOOTHING)

    # Under a periodic input, what counts is the error on the excited lines.
    on_excited_lines = smooth(error_power * input_power) / smooth(input_power)
    spectrum = np.maximum(on_excited_lines, smooth(error_power))
    return np.asarray(np.minimum(spectrum, constants.MAX_NOISE_RATIO * np.median(spectrum)))


def _windowed_impacts(inputs: Array) -> tuple[Array, int] | None:
    """If the inputs are a few short impacts, those under a force window, and their first row.

    The baseline of a piezoelectric sensor droops after a hit. That is kept if it exceeds the noise,
    since the model will be run on the force as it was logged.
    """
    force = inputs - np.median(inputs, axis=0)
    is_large = (np.abs(force) > constants.IMPACT_FACTOR * np.median(np.abs(force), axis=0)).any(1)
    window = np.convolve(is_large, np.ones(_FORCE_WINDOW), "same") > 0
    is_short = window.mean() < constants.MAX_IMPACT_DURATION
    is_dominant = (force[window] ** 2).sum() > constants.MIN_IMPACT_ENERGY * (force**2).sum()
    if not (is_short and is_dominant):
        return None
    quiet = np.flatnonzero(~window)
    blocks = np.array_split(quiet, _BASELINE_POINTS)
    centres, means = [rows.mean() for rows in blocks], [force[rows].mean(0) for rows in blocks]
    rows = np.arange(len(force))
    baseline = np.column_stack([np.interp(rows, centres, mean) for mean in np.transpose(means)])
    droops = baseline[quiet].var(0) > (force - baseline)[quiet].var(0)
    return np.where(window[:, None], force, baseline * droops), int(window.argmax())


def state_mask(exponents: Complex) -> Mask:
    """Return a mask (poles, 2) of the real states: a real pole has one, and a complex pole two."""
    return np.column_stack([np.ones(len(exponents), bool), exponents.imag > 0])
