"""A record prepared for modal analysis: its unbroken runs, and their octave bands.

Subspace identification resolves poorly the modes that lie far below the sampling rate. So the
record is decimated by 4 again and again, by truncating its Fourier transform, and each rate is
responsible for the poles in two octaves. A run is a stretch of rows with no long gap.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stablefit._typing import Array, Complex
from stablefit.estimators.modal import constants
from stablefit.numerics.autoregression import complete_windows, fit_least_squares
from stablefit.numerics.interpolation import interpolate
from stablefit.records.record import Record

#: The autoregression that fills gaps is fitted on this many first rows of a run.
_MAX_FILLING_ROWS = 20_000
#: Each band is sampled this many times more slowly than the one above it.
_DECIMATION = 4
#: A decimated band is used up to so many cycles per sample. Nearer to its Nyquist frequency, the
#: truncation leaves poles of its own.
_HIGHEST_CYCLES = 0.36
#: A run that decimation would leave with fewer rows is dropped from the lower bands.
_MIN_DECIMATED_ROWS = 16
#: From about so many columns on, a matrix product runs at the processor's full speed.
_WIDE_COLUMNS = 48


@dataclass(frozen=True, eq=False)
class Band:
    """The standardised record at one sampling rate.

    Attributes
    ----------
    runs : tuple of (rows, ny + nu) arrays
        The longest comes first. The outputs precede the inputs.
    outputs : int
        ny.
    decimation : int
        The number of the record's samples for each row.
    lowest, highest : float
        The frequencies that the band is responsible for, in radians per sample of the record.
    filled_rows : tuple of integer arrays
        For each run of a record, the rows that had a missing sample, which was filled in.
    """

    runs: tuple[Array, ...]
    outputs: int
    decimation: int = 1
    lowest: float = 0.0
    highest: float = np.inf
    filled_rows: tuple[Array, ...] = ()

    @property
    def interpolated(self) -> int:
        return sum(map(len, self.filled_rows))

    @property
    def rows(self) -> int:
        """The total over all runs."""
        return sum(map(len, self.runs))

    @property
    def channels(self) -> int:
        return int(self.runs[0].shape[1])

    @property
    def inputs(self) -> int:
        return self.channels - self.outputs

    @cached_property
    def transforms(self) -> tuple[Complex, ...]:
        """Each run's unscaled discrete Fourier transform, (bins, channels)."""
        return tuple(np.fft.rfft(run, axis=0) for run in self.runs)

    def gram(self, length: int) -> tuple[Array, int]:
        """Return the mean of w wᵀ over all windows w of `length` rows, and the number of windows.

        A window stacks its rows from the oldest to the newest, so the matrix has length × channels
        rows. It is computed as the circular covariance, which is block Toeplitz, less the few
        windows that wrap around a run's end.
        """
        covariances = np.zeros((length, self.channels, self.channels))
        wrapped_windows, windows = [], 0
        for run in self.runs:
            if len(run) <= 2 * length:
                continue
            circular = np.vstack([run, run[: length - 1]])
            covariances += _lagged_products(circular, run, length)
            across_end = sliding_window_view(circular[-2 * (length - 1) :], length, axis=0)
            wrapped_windows.append(across_end.mT.reshape(length - 1, -1))
            windows += len(run) - length + 1
        two_sided = np.concatenate([covariances[:0:-1].mT, covariances])
        lags = np.subtract.outer(np.arange(length), np.arange(length))
        blocks = two_sided[lags + length - 1]
        toeplitz = blocks.transpose(0, 2, 1, 3).reshape(length * self.channels, -1)
        wrapped = np.vstack(wrapped_windows)
        return (toeplitz - wrapped.T @ wrapped) / windows, windows

    @cached_property
    def effective_share(self) -> float:
        """The share of the rows that count, which is below 1 if an unmeasured load has bursts.

        It is mean(p)² / mean(p²), for the power p of the whitened outputs in consecutive blocks.
        """
        if self.inputs:
            return 1.0
        transform = self.transforms[0]
        spectrum = smooth_spectrum(np.abs(transform) ** 2, constants.NOISE_SMOOTHING)
        whitened = np.fft.irfft(transform / spectrum**0.5, axis=0)
        blocks = np.array_split(whitened**2, min(len(whitened) // 32, 24) or 1)
        power = np.array([block.mean() for block in blocks])
        share = constants.STEADY_LOAD_ALLOWANCE * power.mean() ** 2 / (power**2).mean()
        return float(min(share, 1))

    def detrended(self) -> "Band":
        """Remove each run's straight line, whose spectrum would bury the slower modes."""
        runs = []
        for run in self.runs:
            line = np.vander(np.linspace(-1, 1, len(run)), 2)
            runs.append(run - line @ np.linalg.lstsq(line, run)[0])
        return replace(self, runs=tuple(runs))

    def estimate_dead_time(self) -> int:
        """Return the samples that pass before a rough impulse response rises out of its noise.

        The response of every pair is the inverse transform of Y U* / |U|², with |U|² smoothed.
        """
        y, u = np.split(self.transforms[0], [self.outputs], axis=1)
        power = smooth_spectrum(np.abs(u) ** 2, constants.INPUT_SMOOTHING)
        strongest = np.quantile(power, constants.STRONG_POWER_QUANTILE, axis=0)
        inverse = u.conj() / (power + constants.DECONVOLUTION_RIDGE * strongest)
        impulse_responses = np.fft.irfft(y[..., None] * inverse[:, None], axis=0)
        size = np.linalg.norm(impulse_responses, axis=(1, 2))
        early = size[: len(size) // 8]
        noise = np.median(size[-len(early) :])  # these are the negative lags
        threshold = max(
            constants.ONSET_PEAK_SHARE * early.max(), constants.ONSET_NOISE_FACTOR * noise
        )
        return max(int((early > threshold).argmax()) - 1, 0)

    def without_dead_time(self, lag: int) -> "Band":
        """Shift the outputs `lag` rows earlier, relative to the inputs."""
        if not lag:
            return self
        ny = self.outputs
        long_runs = [run for run in self.runs if len(run) > 2 * lag]
        shifted = tuple(np.hstack([run[lag:, :ny], run[:-lag, ny:]]) for run in long_runs)
        return replace(self, runs=shifted)

    def decimated(self) -> "Band":
        """Return the next lower band. Truncating the transform keeps the lower bins exactly."""
        runs = []
        for run in self.runs:
            rows = len(run) // _DECIMATION
            if rows >= _MIN_DECIMATED_ROWS:
                transform = np.fft.rfft(run[: rows * _DECIMATION], axis=0)
                runs.append(np.fft.irfft(transform, rows, axis=0) / _DECIMATION)
        decimation = self.decimation * _DECIMATION
        highest = 2 * np.pi * _HIGHEST_CYCLES / decimation
        return Band(tuple(runs), self.outputs, decimation, 0.0, highest)


def _lagged_products(later: Array, earlier: Array, lags: int) -> Array:
    """Σ later(t + k) earlier(t)ᵀ for k = 0, …, lags − 1, as (lags, channels, channels).

    Products of narrow matrices are slow. So each row is joined with the next few into a wide one,
    and the sums are read off the diagonals of the wide matrices' products.
    """
    rows, channels = earlier.shape
    width = max(min(_WIDE_COLUMNS // channels, lags // 2), 1)
    count, shifts = -(-rows // width), -(-(lags - 1) // width) + 1

    def widened(signals: Array, length: int) -> Array:
        return np.pad(signals, ((0, length * width - len(signals)), (0, 0))).reshape(length, -1)

    wide_later, wide = widened(later, count + shifts - 1), widened(earlier, count)
    products = np.array([wide_later[shift : shift + count].T @ wide for shift in range(shifts)])
    products = products.reshape(shifts * width, channels, width, channels)
    return np.asarray(sum(products[row : row + lags, :, row] for row in range(width)))


def band_of_record(record: Record, level: Array, spread: Array) -> Band | None:
    """Return the record at its own rate, or None if it is too short or has too many gaps.

    It is standardised as (signal − level) / spread. Both are (ny + nu,), with the outputs first.
    """
    runs = []
    for segment in record.segments:
        signals = (np.hstack([segment.y, segment.u]) - level) / spread
        complete_rows = np.flatnonzero(~np.isnan(signals).any(1))
        is_long_gap = np.diff(complete_rows) > constants.MAX_INTERPOLATED_GAP + 1
        for rows in np.split(complete_rows, np.flatnonzero(is_long_gap) + 1):
            if len(rows) >= constants.MIN_RUN_ROWS:
                runs.append(signals[rows[0] : rows[-1] + 1])
    runs.sort(key=len, reverse=True)
    filled_rows = tuple(np.flatnonzero(np.isnan(run.sum(1))) for run in runs)
    for run in runs:
        _interpolate_gaps(run)
    band = Band(tuple(runs), len(record.output_names), filled_rows=filled_rows)
    record_rows = sum(len(segment.y) for segment in record.segments)
    return band if band.rows > constants.MIN_USABLE_SHARE * record_rows else None


def _interpolate_gaps(run: Array) -> None:
    """Fill each channel's gaps in place, with their conditional mean under an autoregression.

    A straight line would miss a fast mode by its whole amplitude. It serves only where too few
    windows are complete to fit the autoregression.
    """
    for signal in run.T:
        is_missing = np.isnan(signal)
        if not is_missing.any():
            continue
        missing, measured = np.flatnonzero(is_missing), np.flatnonzero(~is_missing)
        level = signal[measured].mean()
        windows = complete_windows(signal[:_MAX_FILLING_ROWS] - level, constants.FILLING_ORDER)
        if len(windows) < constants.ROWS_PER_COLUMN * constants.FILLING_ORDER or not windows.any():
            signal[missing] = np.interp(missing, measured, signal[measured])
        else:
            filled = interpolate(fit_least_squares(windows)[0], signal - level, is_missing)
            signal[missing] = level + filled[missing]


def octave_bands(band: Band) -> Iterator[Band]:
    """Yield the bands from the highest down. The last is responsible for all lower frequencies."""
    while len(band.runs[0]) >= _DECIMATION * constants.MIN_RUN_ROWS:
        lower = band.decimated()
        yield replace(band, lowest=lower.highest)
        band = lower
    yield band


def smooth_spectrum(power: Array, smoothing: tuple[float, int]) -> Array:
    """Return the moving average of `power` (bins, ...) over the bins, which is always positive.

    `smoothing` gives the half width: a share of each bin's frequency, and a least number of bins.
    """
    relative_width, least_width = smoothing
    bins = np.arange(len(power))
    half_width = np.maximum((relative_width * bins).astype(int), least_width)
    first = np.maximum(bins - half_width, 0)
    stop = np.minimum(bins + half_width + 1, len(power))
    # The sums start at the top, where spectra are smallest, so that those bins keep their digits.
    sum_above = np.concatenate([power[::-1].cumsum(0)[::-1], np.zeros_like(power[:1])])
    means = (sum_above[first] - sum_above[stop]).T / (stop - first)
    return np.asarray(np.maximum(means, 1e-300).T)
