"""The reduction of a long frequency table to a few points that tell as much about a model.

Neighbouring rows form bins. Within a bin the response is fitted by a cubic in the frequency, and
the rows are replaced by the cubic's values at the four nodes of the bin's Gaussian quadrature
(Golub and Welsch, 1969). Their errors are independent, and each has the precision of as many rows
as its quadrature weight. For any model that is a cubic within each bin, the weighted sum of squares
is then the whole table's less a constant, so that estimates and intervals are kept. All pairs share
the nodes, so this is approximate if their weights differ within a bin.

The bins come from halving. Of all such partitions, dynamic programming finds the one with the least
sum of the cubics' misfit, in nats, and a price for each bin. So the bins are wide where the
response is smooth, and shrink to the rows themselves at a narrow resonance or a bad row.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from stablefit._typing import Array, Complex, Mask
from stablefit.errors import DataError
from stablefit.estimators.frequency import constants

#: The points that stand for one bin. A bin of so many rows keeps them as they are.
_NODES = 4
#: The noise's variance is the running median over so many of the smallest fitted bins.
_NOISE_WINDOW = 31
#: A ridge at the level of rounding, relative to a bin's total weight.
_RIDGE = 1e-14


@dataclass(frozen=True, eq=False)
class Points:
    """What is fitted in place of a table's rows.

    Attributes
    ----------
    frequency : (points,) array, rising
    response : (pairs, points) complex array
    precision : (pairs, points) array
        One over the variance, on the scale of the rows' precision; 0 where nothing was measured.
    source : (points,) integer array
        The row that each point is, or −1 if it stands for several.
    has_lost_detail : bool
        Whether the bins had to be wider than the response's features ask for.
    """

    frequency: Array
    response: Complex
    precision: Array
    source: Array
    has_lost_detail: bool = False


def check_size(rows: int, pairs: int) -> None:
    """Raise a `DataError` if a table is too large to fit."""
    if rows * pairs > constants.MAX_TABLE_VALUES:
        limit = f"{constants.MAX_TABLE_VALUES:,} values in all"
    elif min(rows, constants.MAX_POINTS) * pairs > constants.MAX_FITTED_VALUES:
        limit = f"{constants.MAX_FITTED_VALUES // pairs:,} frequencies of so many responses"
    else:
        return
    raise DataError(
        f"The table has {rows:,} frequencies of {pairs:,} response(s), and a fit takes at most "
        f"{limit}. Fit fewer responses or a narrower band, or average neighbouring rows."
    )


def reduce_rows(frequency: Array, response: Complex, precision: Array) -> Points:
    """Reduce a table to at most `MAX_POINTS` points, or return its rows if it has no more.

    Parameters
    ----------
    frequency : (rows,) array, rising
    response : (pairs, rows) complex array, finite
    precision : (pairs, rows) array
        One over the variance, up to a factor that may change slowly; 0 where not measured.
    """
    rows = Points(frequency, response, precision, np.arange(len(frequency)))
    if len(frequency) <= constants.MAX_POINTS:
        return rows
    levels = max(int(np.log2(len(frequency) / (_NODES * constants.MIN_BINS))), 1)
    sizes = _NODES * 2 ** np.arange(levels + 1)
    misfits = _misfits(rows, sizes)

    natural_price = price = constants.BIN_PRICE * len(response)
    chosen = _best_partition(misfits, price)
    while _NODES * sum(map(np.count_nonzero, chosen)) > constants.MAX_POINTS:
        price *= 2
        if price > 1e100:
            raise DataError(
                f"The table's {len(frequency):,} frequencies cannot be reduced to "
                f"{constants.MAX_POINTS:,}, since its responses were measured at different ones. "
                "Fit the responses one at a time."
            )
        chosen = _best_partition(misfits, price)

    kept = np.flatnonzero(np.repeat(chosen[0], _NODES)[: len(frequency)])
    parts = [Points(frequency[kept], response[:, kept], precision[:, kept], kept)]
    for size, is_chosen in zip(sizes[1:], chosen[1:], strict=True):
        parts.append(_Bins(rows, size, np.flatnonzero(is_chosen)).points())
    frequencies = np.concatenate([part.frequency for part in parts])
    precisions = np.hstack([part.precision for part in parts])
    order = np.argsort(frequencies, kind="stable")
    order = order[precisions[:, order].any(0)]
    return Points(
        frequencies[order],
        np.hstack([part.response for part in parts])[:, order],
        precisions[:, order],
        np.concatenate([part.source for part in parts])[order],
        has_lost_detail=price > natural_price,
    )


class _Bins:
    """The weighted cubics of some bins of `size` rows, of which the table's last may be shorter."""

    def __init__(self, rows: Points, size: int, bins: Array) -> None:
        indices = bins[:, None] * size + np.arange(size)
        is_row = indices < len(rows.frequency)
        indices = np.minimum(indices, len(rows.frequency) - 1)
        frequency = rows.frequency[indices]
        self._lowest, self._width = frequency[:, :1], frequency[:, -1:] - frequency[:, :1]
        self._position = (frequency - self._lowest) / np.where(self._width > 0, self._width, 1)
        # The quadrature's weights are the pairs' mean precision, (bins, size). Rows are scaled by
        # their roots, in which the polynomials (bins, size, nodes) are orthonormal.
        precision = rows.precision[:, indices] * is_row
        weights = (precision / (precision.mean(2, keepdims=True) + 1e-300)).mean(0)
        self._roots = np.sqrt(weights)
        self._response = rows.response[:, indices] * self._roots
        self._precision = precision / np.where(weights > 0, weights, 1)
        centred = (2 * self._position - 1).ravel()
        powers = np.vander(centred, _NODES, increasing=True).reshape(*indices.shape, _NODES)
        self._basis = np.linalg.qr(powers * self._roots[..., None])[0]

    def squares(self) -> Array:
        """The weighted sums of squares about the cubics, (pairs, bins)."""
        coefficients, _ = self._regress(self._basis)
        residuals = self._response - np.einsum("brn,pbn->pbr", self._basis, coefficients)
        return np.asarray((np.abs(residuals) ** 2 * self._precision).sum(2))

    def rounding(self) -> Array:
        """The weighted square of an error that is put down to rounding, (pairs, bins)."""
        power = (np.abs(self._response) ** 2 * self._precision).mean(2)
        return np.asarray(constants.RELATIVE_PRECISION**2 * power)

    def counts(self) -> Array:
        """The number of measured rows, (pairs, bins)."""
        return np.asarray(np.count_nonzero(self._precision, axis=2))

    def is_usable(self) -> Mask:
        """Whether a bin is narrow, and each pair has either no row in it or enough for a cubic."""
        is_narrow = self._width <= (constants.MAX_BIN_RATIO - 1) * self._lowest
        counts = self.counts()
        return np.asarray(is_narrow[:, 0] & ((counts == 0) | (counts >= _NODES)).all(0))

    def points(self) -> Points:
        """The cubics' values at the nodes, which are the eigenvalues of the Jacobi matrix."""
        jacobi = self._basis.swapaxes(1, 2) @ (self._position[..., None] * self._basis)
        nodes, rotation = np.linalg.eigh(jacobi)
        # Each of these polynomials is 0 at all nodes but its own, where it is 1 / √weight.
        cardinal = self._basis @ rotation
        root_weights = (cardinal * self._roots[..., None]).sum(1)
        coefficients, variances = self._regress(cardinal)
        # A bin with fewer than four distinct frequencies has nodes of no weight.
        is_node = np.abs(root_weights) > 1e-3
        precision = root_weights**2 / variances * (self.counts() > 0)[..., None]
        return Points(
            (self._lowest + self._width * nodes.clip(0, 1))[is_node],
            coefficients[:, is_node] / root_weights[is_node],
            precision[:, is_node],
            np.full(is_node.sum(), -1),
        )

    def _regress(self, basis: Array) -> tuple[Complex, Array]:
        """The coefficients in this basis and their variances, both (pairs, bins, nodes)."""
        weighted = basis.swapaxes(1, 2) * self._precision[:, :, None, :]
        total = self._precision.mean(2)[..., None, None]
        ridge = np.where(total > 0, _RIDGE * total, 1.0) * np.eye(_NODES)
        covariance = np.linalg.inv(weighted @ basis + ridge)
        projections = np.einsum("pbnr,pbr->pbn", weighted, self._response)
        coefficients = np.einsum("pbmn,pbn->pbm", covariance, projections)
        return coefficients, np.diagonal(covariance, axis1=2, axis2=3)


def _misfits(rows: Points, sizes: Array) -> list[Array]:
    """For each size, every bin's misfit in nats, which is infinite if it cannot be used."""
    count = len(rows.frequency)
    # Rows that are kept have no misfit.
    misfits = [np.zeros(-(-count // _NODES))]
    for size in sizes[1:]:
        bins = _Bins(rows, size, np.arange(-(-count // size)))
        squares = bins.squares()
        if size == sizes[1]:
            noise = _noise_variances(squares, bins.counts() - _NODES) + bins.rounding() + 1e-300
        else:
            noise = _sum_of_halves(noise, "edge") / 2
        misfits.append(np.where(bins.is_usable(), (squares / noise).sum(0), np.inf))
    return misfits


def _noise_variances(squares: Array, freedom: Array) -> Array:
    """The noise's weighted variance about each bin (pairs, bins), unmoved by a narrow feature."""
    variances = np.zeros(squares.shape)
    bins = np.arange(squares.shape[1])
    for pair, is_known in enumerate(freedom > 0):
        if is_known.any():
            # The median of a gamma variable of shape k is about k − 1/3.
            estimates = squares[pair, is_known] / (freedom[pair, is_known] - 1 / 3)
            medians = median_filter(estimates, _NOISE_WINDOW, mode="mirror")
            variances[pair] = np.interp(bins, bins[is_known], medians)
    return variances


def _best_partition(misfits: list[Array], price: float) -> list[Mask]:
    """For each size, which bins belong to the partition of least misfit plus price."""
    costs = misfits[0] + price
    is_whole = [np.ones(len(costs), bool)]
    for misfit in misfits[1:]:
        if_halved = _sum_of_halves(costs, "constant")
        is_whole.append(misfit + price <= if_halved)
        costs = np.minimum(misfit + price, if_halved)

    chosen, is_open = [], np.ones(len(costs), bool)
    for whole in reversed(is_whole):
        is_open = is_open[: len(whole)]
        chosen.append(is_open & whole)
        is_open = np.repeat(is_open & ~whole, 2)
    return chosen[::-1]


def _sum_of_halves(values: Array, padding: str) -> Array:
    """Add neighbours two by two along the last axis, padded as by `np.pad` if its length is odd."""
    widths = [(0, 0)] * (values.ndim - 1) + [(0, values.shape[-1] % 2)]
    padded = np.pad(values, widths, padding)  # type: ignore[call-overload]
    return np.asarray(padded[..., ::2] + padded[..., 1::2])
