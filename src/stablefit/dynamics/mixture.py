"""Any number of kinds as one posterior, in shares that may differ between outputs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from stablefit._typing import Array, Complex, Mask
from stablefit.dynamics.arx import ArxCoefficients
from stablefit.dynamics.systems import Fraction, Layout, Past, Systems


@dataclass(frozen=True, eq=False)
class Mixture(Systems):
    """Member k takes output i from member `index[k, i]` of `parts[source[k, i]]`.

    `shares` (parts, ny) are those of the whole posterior, and stay when members are taken.
    """

    parts: tuple[Systems, ...]
    source: Array
    index: Array
    shares: Array
    weights: Array

    LAYOUT: ClassVar[Layout] = {
        "source": (("member", "output"), "the part from which a member takes each output"),
        "index": (("member", "output"), "its member within that part"),
        "shares": (("part", "output"), "share of each part"),
        "weights": (("member",), "share of each member in the mean"),
    }

    @classmethod
    def of(cls, parts: Sequence[Systems], shares: Array, count: int) -> Self:
        """`count` members, with about `shares` (parts, ny) of each output from each part."""
        # Draws come in mirrored pairs, which stay together.
        pairs = np.arange(count) // 2
        marks = (pairs + 0.5) / (pairs[-1] + 1)
        source = (marks[:, None, None] > np.cumsum(shares, axis=0)[:-1]).sum(1)
        index = np.zeros(source.shape, dtype=int)
        parts = [part.at_most(count) for part in parts]
        for number, part in enumerate(parts):
            chosen = source == number
            index[chosen] = ((chosen.cumsum(0) - 1) % len(part))[chosen]
        return cls(tuple(parts), source, index, shares, np.full(count, 1 / count))

    def nested(self) -> dict[str, Systems]:
        return {f"part{number}": part for number, part in enumerate(self.parts)}

    @classmethod
    def restored(cls, arrays: dict[str, Any], nested: dict[str, Systems]) -> Self:
        whole = {name: arrays[name].astype(int) for name in ("source", "index")}
        return cls(tuple(nested.values()), **arrays | whole)

    @property
    def outputs(self) -> int:
        return self.parts[0].outputs

    @property
    def inputs(self) -> int:
        return self.parts[0].inputs

    @property
    def order(self) -> int:
        return max(part.order for part in self.parts)

    @property
    def delays(self) -> tuple[int, ...]:
        return tuple(map(min, zip(*(part.delays for part in self.parts), strict=True)))

    @property
    def memory(self) -> int:
        return max(part.memory for part in self.parts)

    @property
    def pair_delays(self) -> Array:
        each = np.array([part.pair_delays for part in self.parts])
        return each[self.shares.argmax(0), np.arange(self.outputs)]

    @property
    def integrates(self) -> Mask:
        each = np.array([part.integrates for part in self.parts])
        return np.einsum("pi,pij->ij", self.shares, each) > 0.45

    @property
    def centre(self) -> Systems:
        """That of the part with the largest share, among those that have one."""
        return max(
            zip(self.shares.sum(1), (part.centre for part in self.parts), strict=True),
            key=lambda pair: (len(pair[1]) == 1, pair[1].integrates.any(), pair[0]),
        )[1]

    @property
    def autoregression(self) -> ArxCoefficients | None:
        return next(filter(None, (part.autoregression for part in self.parts)), None)

    def fractions(self) -> list[Fraction] | None:
        """Those of the largest part that has any, if such parts are half of the whole."""
        found = [
            (share, each)
            for share, part in zip(self.shares.mean(1), self.parts, strict=True)
            if (each := part.fractions()) is not None
        ]
        enough = sum(share for share, _ in found) > 0.45
        return max(found, key=lambda pair: pair[0])[1] if enough else None

    def radius(self) -> float:
        return max(part.radius() for part in self.parts)

    def poles(self) -> Complex:
        """Each member's row has the poles of one member of every part."""
        columns = []
        for number, part in enumerate(self.parts):
            own = np.where(self.source == number, self.index, -1).max(1)
            members = np.where(own < 0, np.arange(len(self)) % len(part), own)
            used, places = np.unique(members, return_inverse=True)
            columns.append(part.take(used, part.weights[used]).poles()[places])
        return np.hstack(columns)

    def plant_impulses(self, lags: int) -> Array:
        return self._picked(lambda part: part.plant_impulses(lags))

    def noise_impulses(self, lags: int) -> Array:
        return self._picked(lambda part: part.noise_impulses(lags))

    def frequency_responses(self, cycles: Array) -> tuple[Complex, Complex]:
        both = self._picked(lambda part: np.concatenate(part.frequency_responses(cycles), axis=3))
        return both[..., : self.inputs], both[..., self.inputs :]

    def dead_times(self) -> Array:
        return self._picked(lambda part: part.dead_times()[:, None])[:, 0]

    def slowest_poles(self) -> Array:
        return self._picked(lambda part: part.slowest_poles()[:, None])[:, 0]

    def free_runs(self, u: Array, past: Past) -> Array:
        return self._picked(lambda part: part.free_runs(u, past))

    def simulate(self, u: Array, past: Past) -> Array:
        total = np.zeros((len(u), self.outputs))
        for part, share, outputs in self._groups():
            total[:, outputs] += share * part.simulate(u, past)[:, outputs]
        return total

    def predict(self, past: Past, horizon: int | None, hindsight: bool = False) -> Array:
        """Where a part lacks an input that it needs, the others answer alone."""
        each = np.array([part.predict(past, horizon, hindsight) for part in self.parts])
        shares = (self.shares[:, None] + 1e-12) * ~np.isnan(each)
        with np.errstate(invalid="ignore"):
            return np.nansum(shares * each, axis=0) / shares.sum(0)

    def resting(self, output_level: Array, input_level: Array) -> tuple[Array, Array, Array]:
        each = [part.resting(output_level, input_level) for part in self.parts]
        levels, stills, offsets = map(np.array, zip(*each, strict=True))
        still = stills[np.abs(stills - input_level).sum(1).argmax()]
        return (self.shares * levels).sum(0), still, (self.shares * offsets).sum(0)

    def _groups(self) -> Iterator[tuple[Systems, float, Mask]]:
        """Some members of one part, their share, and the outputs in which they have just that."""
        for number, part in enumerate(self.parts):
            table = np.zeros((self.outputs, len(part)))
            members, outputs = np.nonzero(self.source == number)
            np.add.at(table, (outputs, self.index[members, outputs]), self.weights[members])
            for row in np.unique(table[table.any(1)], axis=0):
                used = np.flatnonzero(row)
                yield part.take(used, row[used] / row.sum()), row.sum(), (table == row).all(1)

    def _picked(self, quantity: Callable[[Systems], Any]) -> Any:
        """A quantity (members, rows, ny, …), for which each part works only on members in use."""
        result = None
        for number, part in enumerate(self.parts):
            members, outputs = np.nonzero(self.source == number)
            if len(members):
                used, places = np.unique(self.index[members, outputs], return_inverse=True)
                values = quantity(part.take(used, part.weights[used]))
                if result is None:
                    result = np.zeros((len(self), *values.shape[1:]), dtype=values.dtype)
                result[members, :, outputs] = values[places, :, outputs]
        return result
