"""The modal analysis of a record: its lightly damped modes and its steady tones.

A record whose spectrum has no peak is not analysed. Otherwise the method depends on its kind:

- With measured inputs, a modal model is fitted by output error (`plant.py`), both with and without
  a common dead time.
- Free decays (`decays.py`) are added up and fitted in the same way, as an impulse response.
- Ambient vibration is analysed by stochastic subspace identification (`ambient.py`).
"""

from dataclasses import dataclass, replace

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.analysis.resonances import Resonance
from stablefit.estimators.modal import ambient, constants, plant
from stablefit.estimators.modal.ambient import Component
from stablefit.estimators.modal.bands import Band, band_of_record, smooth_spectrum
from stablefit.estimators.modal.bins import Bins
from stablefit.estimators.modal.decays import free_decays, mode_shares, superposed
from stablefit.estimators.modal.forced import ModalFit
from stablefit.estimators.modal.plant import Plant
from stablefit.estimators.modal.subspace import Pole
from stablefit.records.record import Record
from stablefit.records.scaling import Scaling

_MAX_CHANNELS = 32


@dataclass(frozen=True, eq=False)
class IdentifiedModes:
    """The modes and tones of a record, with what it takes to make a model of them.

    Attributes
    ----------
    resonances : tuple of Resonance
        Their shapes are in the outputs' own units.
    full_band : Band
        The standardised record at its full rate, with the dead time taken out.
    level, spread : (ny + nu,) arrays
        What standardised it, with the outputs first.
    plant : Plant, optional
        The output-error fit, to a record with inputs or to free decays.
    components : tuple of Component
        With no input, the modes as responses to a random load, which make the model.
    dead_time : int
        In samples, and common to all inputs.
    starts : tuple of complex
        The poles from which the `plant`'s fit started, before any was made stable.
    """

    resonances: tuple[Resonance, ...]
    full_band: Band
    level: Array
    spread: Array
    plant: Plant | None = None
    components: tuple[Component, ...] = ()
    dead_time: int = 0
    starts: tuple[complex, ...] = ()

    @property
    def light_modes(self) -> list[Resonance]:
        """The resonances that are lightly damped, and are not tones."""
        return [resonance for resonance in self.resonances if resonance.is_light_mode]


def identify_modes(
    record: Record, rng: np.random.Generator, draws: int = constants.DRAWS
) -> IdentifiedModes | None:
    """Find a record's modes and tones, with so many `draws` of a plant.

    The result is None if it has neither a lightly damped mode nor a tone, and also if it is too
    short, has too many gaps or channels, or has an input that never moves.
    """
    scaling, inputs = Scaling.of(record, offset=True), len(record.input_names)
    level, spread = np.roll(scaling.level, -inputs), np.roll(scaling.spread, -inputs)
    band = band_of_record(record, level, spread) if len(level) <= _MAX_CHANNELS else None
    if band is None:
        return None
    # A step before the first row leaves a constant input, which has no spectrum.
    if not all(np.ptp(run[:, band.outputs :], axis=0).all() for run in band.runs):
        return None
    try:
        return _analyse(IdentifiedModes((), band, level, spread), rng, draws)
    except np.linalg.LinAlgError:  # a degenerate record, which the other methods can describe
        return None


def _analyse(
    empty: IdentifiedModes, rng: np.random.Generator, draws: int
) -> IdentifiedModes | None:
    """Fill in a result that has no resonance yet, by the method that suits the record."""
    band = empty.full_band
    stationary = band if band.inputs else band.detrended()
    if not _has_spectral_peak(stationary):
        return None
    min_share = constants.MIN_FORCED_SHARE
    result = _forced_modes(empty, rng, draws) if band.inputs else _free_decay_modes(empty, rng)
    if result is None:
        if band.inputs:
            return None
        min_share = constants.MIN_AMBIENT_SHARE
        result = _ambient_modes(empty, stationary)

    # The modes must matter beside the variance that the trend and the tones leave.
    tones = tuple(resonance for resonance in result.resonances if resonance.is_tone)
    variance = float(np.mean([run[:, : band.outputs].var(0) for run in stationary.runs]))
    variance = max(variance - sum(tone.share for tone in tones), 0)
    modes = result.light_modes
    if result.plant:
        modes = [m for m in modes if plant.is_broadly_excited(result.plant.fit.bins, m.pole)]
    if sum(mode.share for mode in modes) > min_share * variance:
        return result
    return replace(empty, resonances=tones) if tones else None


def _has_spectral_peak(band: Band) -> bool:
    """Whether some output's smoothed gain from the inputs, or else its spectrum, has a peak."""
    power = np.abs(band.transforms[0][1:]) ** 2
    output_power = power[:, : band.outputs]
    input_power = power[:, band.outputs :].sum(1, keepdims=True)
    gain = spectrum = smooth_spectrum(output_power, constants.PEAK_SMOOTHING)
    if input_power.any():
        gain = spectrum / smooth_spectrum(input_power, constants.PEAK_SMOOTHING)
    lowest_below = np.minimum.accumulate(gain)
    lowest_above = np.minimum.accumulate(gain[::-1])[::-1]
    is_peak = gain > constants.PEAK_HEIGHT_RATIO * np.maximum(lowest_below, lowest_above)
    is_strong = spectrum > constants.PEAK_POWER_SHARE * output_power.mean(0)
    return bool((is_peak & is_strong).any())


def _forced_modes(
    empty: IdentifiedModes, rng: np.random.Generator, draws: int
) -> IdentifiedModes | None:
    fits, starts = {}, {}
    for dead_time in sorted({0, empty.full_band.estimate_dead_time()}):
        band = empty.full_band.without_dead_time(dead_time)
        fit, starts[dead_time] = _fit_modes(band, constants.MAX_FORCED_MISFIT)
        if fit:
            fits[dead_time] = fit
    if not fits:
        return None
    dead_time = min(fits, key=lambda lag: _half_bic(fits[lag]))
    model = plant.draw(fits[dead_time], draws, rng)
    band = empty.full_band.without_dead_time(dead_time)
    resonances = _plant_resonances(model, empty.spread[: band.outputs])
    return replace(
        empty,
        resonances=resonances,
        full_band=band,
        plant=model,
        dead_time=dead_time,
        starts=tuple(starts[dead_time]),
    )


def _free_decay_modes(empty: IdentifiedModes, rng: np.random.Generator) -> IdentifiedModes | None:
    """None unless the record has free decays, which modes alone can follow."""
    band = empty.full_band
    decays = free_decays(band)
    if not decays:
        return None
    fit, starts = _fit_modes(superposed(decays), constants.MAX_DECAY_MISFIT)
    if fit is None:
        return None
    model = plant.draw(fit, constants.DRAWS, rng)
    output_scale = empty.spread[: band.outputs]
    resonances = _plant_resonances(model, output_scale)
    shares = mode_shares(decays, np.array([mode.pole for mode in resonances], complex), band)
    resonances = tuple(
        replace(mode, share=share) for mode, share in zip(resonances, shares.tolist(), strict=True)
    )
    components = tuple(_component(resonance, output_scale) for resonance in resonances)
    return replace(
        empty, resonances=resonances, plant=model, components=components, starts=tuple(starts)
    )


def _component(resonance: Resonance, output_scale: Array) -> Component:
    """A mode of a free decay, with the variance that gives it its share."""
    shape = resonance.shape / output_scale
    shape /= np.abs(shape).max()
    pole = Pole(resonance.pole, resonance.decay * resonance.log_decay_deviation, shape, shape)
    unit_share = Component(pole, pole, 1.0, is_tone=False).share
    return Component(pole, pole, resonance.share / unit_share, is_tone=False)


def _ambient_modes(empty: IdentifiedModes, detrended: Band) -> IdentifiedModes:
    components = tuple(ambient.find_components(detrended))
    resonances = []
    for component in components:
        pole = component.pole
        of_log_decay = min(pole.deviation / pole.decay, constants.MAX_LOG_DECAY_DEVIATION)
        of_frequency = pole.deviation if pole.frequency else 0.0
        shape = pole.shape * empty.spread[: detrended.outputs]
        resonances.append(
            _resonance(
                pole.exponent, of_log_decay, of_frequency, shape, component.share, component.is_tone
            )
        )
    return replace(empty, resonances=tuple(resonances), components=components)


def _fit_modes(band: Band, max_misfit: float) -> tuple[ModalFit | None, Complex]:
    """The output-error fit, and the exponents from which it started.

    The fit is None if it leaves more than that share of the outputs' variance.
    """
    bins = Bins.of(band)
    start = plant.starting_poles(band, bins)
    fit = plant.fit_plant(bins, start)
    if fit and np.linalg.norm(fit.errors()) ** 2 < max_misfit * np.linalg.norm(bins.outputs) ** 2:
        return fit, start
    return None, start


def _half_bic(fit: ModalFit) -> float:
    """The errors are taken as white, so that fits with different weights can be compared."""
    errors = fit.errors()
    misfit = errors.size * np.log(np.mean(np.abs(errors) ** 2) + 1e-300)
    return float(misfit + fit.unknowns * np.log(2 * errors.size) / 2)


def _plant_resonances(model: Plant, output_scale: Array) -> tuple[Resonance, ...]:
    """The poles that the record shows, that are well determined, and that are real or ring."""
    resonances = []
    by_pole = zip(model.exponents.T, model.residues(), model.shares(), strict=True)
    for members, residue, share in by_pole:
        exponent, draws = members[0], members[1:]
        of_log_decay = float(np.log(-draws.real).std())
        if exponent.imag:
            rings = -exponent.real < constants.MAX_DECAY_PER_FREQUENCY * exponent.imag
            is_mode = rings and of_log_decay < constants.MAX_COMPLEX_DECAY_DEVIATION
        else:
            is_mode = of_log_decay < constants.MAX_REAL_DECAY_DEVIATION
        if is_mode and share > constants.MIN_MODE_SHARE:
            # A single mode's residue has rank one, and its left singular vector is the mode shape.
            shape = np.linalg.svd(residue)[0][:, 0] * output_scale
            resonances.append(_resonance(exponent, of_log_decay, draws.imag.std(), shape, share))
    return tuple(resonances)


def _resonance(
    exponent: complex,
    log_decay_deviation: float,
    frequency_deviation: float,
    shape: Complex,
    share: float,
    is_tone: bool = False,
) -> Resonance:
    """In plain numbers, with 1 as the shape's largest entry."""
    shape = shape / shape[np.abs(shape).argmax()]
    return Resonance(
        float(-exponent.real),
        float(exponent.imag),
        float(log_decay_deviation),
        float(frequency_deviation),
        tuple(shape.real.tolist()),
        tuple(shape.imag.tolist()),
        float(share),
        bool(is_tone),
    )
