"""Linear systems in innovation form: the truth of a benchmark, or a peer's estimate of it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import solve_discrete_lyapunov

from stablefit._typing import Array
from stablefit.numerics.realisation import Realisation, matrix_spectral_radius

_MAX_STATES_FOR_DIRECT_SOLVE = 9


@dataclass(frozen=True, eq=False)
class System(Realisation):
    """A realisation that can be run forward, and backward to its innovations."""

    @classmethod
    def armax(cls, a: Array, b: Array, c: Array) -> "System":
        """a(q) y = b(q) u + c(q) e, with coefficients from lag 0 on, and a and c monic."""
        states = max(len(a), len(b), len(c)) - 1
        a, b, c = (np.pad(part, (0, states + 1 - len(part)))[:, None] for part in (a, b, c))
        observer = np.hstack([-a[1:], np.eye(states, states - 1)])
        return cls(observer, b[1:] - a[1:] * b[0], np.eye(1, states), b[:1], c[1:] - a[1:])

    @property
    def radius(self) -> float:
        return matrix_spectral_radius(self.A)

    def respond(self, u: Array, e: Array) -> Array:
        """The output, from rest."""
        return filtered(np.concatenate(self.impulse(len(u)), axis=2), np.hstack([u, e]))

    def innovations(self, y: Array, u: Array) -> Array:
        """The one-step prediction errors, from rest."""
        inverse = System(
            self.A - self.K @ self.C, self.B - self.K @ self.D, -self.C, -self.D, self.K
        )
        return inverse.respond(u, y)


def filtered(response: Array, signal: Array) -> Array:
    """The signal (samples, inputs) through a response (lags, outputs, inputs), from rest."""
    size = fft.next_fast_len(len(signal) + len(response), real=True)
    spectra = fft.rfft(response.transpose(1, 2, 0), size) * fft.rfft(signal.T, size)
    return np.ascontiguousarray(fft.irfft(spectra.sum(1), size)[:, : len(signal)].T)


def power_gain(a: Array, b: Array, c: Array, d: Array) -> float:
    """The squared H₂ norm: the output's total variance under white inputs of variance 1."""
    if len(a) > _MAX_STATES_FOR_DIRECT_SOLVE:
        gramian = solve_discrete_lyapunov(a, b @ b.T)
    else:  # (I − a ⊗ a) vec X = vec b b', as SciPy does, whose checks take far longer than that
        kronecker = (a[:, None, :, None] * a[:, None]).reshape(a.size, a.size)
        gramian = np.linalg.solve(np.eye(a.size) - kronecker, (b @ b.T).ravel()).reshape(a.shape)
    return float(np.trace(c @ gramian @ c.T + d @ d.T))
