"""One pair of a state-space model, in forms that survive single precision.

A plant that is sampled fast has its poles close to z = 1, where rounding a polynomial's
coefficients moves them far. So no polynomial of high degree is formed here. A pair becomes a
*path*: a dead time, and a minimal, balanced realisation with A in real Schur form, whose poles can
be read off its diagonal blocks. Second-order sections and the C header are both made from that.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from stablefit._typing import Array, Complex
from stablefit.analysis.constants import ZERO_RESPONSE_SHARE
from stablefit.analysis.truncation import confine
from stablefit.errors import StablefitError
from stablefit.numerics.balancing import balanced
from stablefit.numerics.realisation import markov_parameters, resolvent

#: The lags over which a state's effect is measured, and the share of the largest effect below which
#: a state belongs to the noise or to another pair.
_HORIZON, _FAINT = 2**16, 1e-8
#: In cycles per sample: where the sections are matched to the path.
_CYCLES = np.geomspace(1e-5, 0.49, 200)
#: The sections' largest error at those frequencies, as a share of the peak.
_SECTION_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Path:
    """x(t + 1) = A x(t) + b v(t) and y(t) = c x(t) + direct v(t), with v(t) = u(t − delay).

    Attributes
    ----------
    delay : int
        The samples before the input first has an effect.
    A : (n, n) array
        Upper triangular, but for a 2 × 2 block for each pair of complex poles. n may be 0.
    b, c : (n,) arrays
    direct : float
    """

    delay: int
    A: Array
    b: Array
    c: Array
    direct: float

    @classmethod
    def of(
        cls, A: Array, b: Array, c: Array, direct: float, has_dead_time: bool = True
    ) -> Path | None:
        """The path of a system with one input and one output, or None if its response is zero.

        Without `has_dead_time`, any delay stays among the states.
        """
        impulse = [direct]
        states = [b]
        for _ in range(len(A)):
            impulse.append(float(c @ states[-1]))
            states.append(A @ states[-1])
        sizes = np.abs(impulse)
        if not sizes.any():
            return None
        delay = int(np.argmax(sizes > ZERO_RESPONSE_SHARE * sizes.max())) if has_dead_time else 0

        # By then the pulse has left any delay line, whose states can be dropped with no rounding.
        b = states[delay]
        used = _spread(A, b != 0) & _spread(A.T, c != 0)
        A, b, c = A[np.ix_(used, used)], b[used], c[used]
        if used.any():
            A, B, C, _ = balanced(A, b[:, None], c[None], _HORIZON, _FAINT)
            b, c = B[:, 0], C[0]
        if len(A):
            A, basis = linalg.schur(confine(A, 1.0))
            b, c = basis.T @ b, c @ basis
        return cls(delay, A, b, c, float(impulse[delay]))

    def step_response(self, lags: int) -> Array:
        """The response (lags,) to a unit step in v, and so with no dead time."""
        if not len(self.A):
            return np.full(lags, self.direct)
        direct = np.full((1, 1), self.direct)
        return markov_parameters(self.A, self.b[:, None], self.c[None], direct, lags).cumsum()

    def sections(self) -> Array:
        """Factor the path into rows [b₀, b₁, b₂, 1, a₁, a₂], with the dead time first.

        Each real pole has a section to itself. Two in one section would be as sensitive to rounding
        as the product of their distances from 1.
        """
        delays = [[0, 0, 1, 1, 0, 0]] * (self.delay // 2) + [[0, 1, 0, 1, 0, 0]] * (self.delay % 2)
        if not len(self.A):
            return np.array([*delays, [self.direct, 0, 0, 1, 0, 0]], dtype=float)

        # Each pole, the slowest first, takes the nearest zero. A complex root stands for its pair.
        poles = sorted((pole for pole in linalg.eigvals(self.A) if pole.imag >= 0), key=abs)
        zeros = [zero for zero in self._zeros() if zero.imag >= 0]
        rows = []
        for pole in reversed(poles):
            zeros.sort(key=lambda zero: -abs(zero - pole))
            rows.append([*_factor(zeros.pop() if zeros else 0j), *_factor(pole)])
        rows += [[*_factor(zero), 1, 0, 0] for zero in zeros]
        sections = np.array(rows[::-1])

        # Every section gets a peak of 1, so that no signal between them overflows or underflows.
        powers = np.exp(-2j * np.pi * _CYCLES) ** np.arange(3)[:, None]
        responses = (sections[:, :3] @ powers) / (sections[:, 3:] @ powers)
        peaks = np.abs(responses).max(1, keepdims=True)
        sections[:, :3] /= peaks
        product = (responses / peaks).prod(0)
        wanted = resolvent(self.A, self.c[None], _CYCLES)[:, 0] @ self.b + self.direct
        gain = np.vdot(product, wanted).real / np.vdot(product, product).real
        if not np.abs(gain * product - wanted).max() <= _SECTION_TOLERANCE * np.abs(wanted).max():
            raise StablefitError(
                f"The zeros of this pair, with {len(self.A)} poles, cannot be found accurately "
                "enough for second-order sections. Reduce to a lower order."
            )
        sections[-1, :3] *= gain
        return np.vstack([np.reshape(delays, (-1, 6)), sections])

    def _zeros(self) -> Complex:
        """The n zeros in z, some perhaps infinite, as eigenvalues of the system matrix's pencil."""
        size = np.linalg.norm(self.b)  # and that of c, since they are balanced
        corner = np.full((1, 1), self.direct / size**2)
        system = np.block([[self.A, self.b[:, None] / size], [self.c[None] / size, corner]])
        zeros = linalg.eigvals(system, linalg.block_diag(np.eye(len(self.A)), 0))
        # The pencil has one more eigenvalue, at infinity.
        return zeros[np.argsort(np.abs(zeros))[:-1]]


def _factor(root: complex) -> list[float]:
    """1 − root z⁻¹, times its conjugate if it is complex. An infinite root gives z⁻¹."""
    if not np.isfinite(root):
        return [0, 1, 0]
    return [1, -2 * root.real, abs(root) ** 2] if root.imag else [1, -root.real, 0]


def _spread(A: Array, states: Array) -> Array:
    """The given states (n,), and all that they reach through the nonzero entries of A."""
    while True:
        reached = states | A[:, states].any(1)
        if (reached == states).all():
            return states
        states = reached
