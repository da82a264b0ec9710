"""`Model`, which `fit` returns, with its methods for reduction, tuning, export and storage.

Its attributes are in `facts`. The methods that describe its dynamics are in `responses`, and those
that run it on signals are in `running`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from stablefit._threads import one_thread
from stablefit._typing import Array
from stablefit.analysis import reduction
from stablefit.analysis.summary import pair_indices
from stablefit.diagnostics.warning import warn_of_cautions
from stablefit.dynamics.pid import parse_pid
from stablefit.errors import StablefitError
from stablefit.models import export
from stablefit.models.responses import ResponseMethods
from stablefit.models.running import RunMethods
from stablefit.models.signals import Channel
from stablefit.models.statespace import StateSpaceModel
from stablefit.models.storage import time_format
from stablefit.models.storage.files import Location
from stablefit.models.storage.schema import ModelArrays
from stablefit.numerics.realisation import matrix_spectral_radius
from stablefit.tuning.context import Labels, Measurements
from stablefit.tuning.result import Tuning
from stablefit.tuning.tuner import Tuner, running_gains


@dataclass(frozen=True, eq=False, repr=False)
class Model(ResponseMethods, RunMethods):
    """A fitted discrete-time model, with the posterior draws that give its uncertainty.

    About its operating point it is y = P u + H e, with the plant P, the noise model H and white
    innovations e. It is one system, or a mixture of systems whose responses are averaged. Every
    method of fitting but "eb" makes it stable.

    Models come from `stablefit.fit` and `stablefit.load`. In shapes, ny and nu are the numbers of
    outputs and inputs, and time is the first axis of every signal.

    - To describe it: `characteristics`, `continuous`, `modes`, `poles`, `impulse_response`,
      `step_response`, `frequency_response`, `curves`, `connectivity`.
    - To run it: `simulate`, `predict`, `forecast`, `validate`.
    - To control the plant: `tune`, `assess`.
    - To take it elsewhere: `at`, `reduce`, `coefficients`, `to_control`, `to_scipy`, `save`.
    """

    def __repr__(self) -> str:
        return (
            f"<stablefit.Model {self.method}, {self.ensemble.inputs} input(s), "
            f"{self.ensemble.outputs} output(s), order {self.order}, "
            f"spectral radius {self.spectral_radius:.6f}, margin {self.margin:.2g}, "
            f"probability of stability {self.stability_probability:.0%}>"
        )

    def at(self, u: Any = None) -> Model:
        """Linearise the model about the steady state under constant inputs.

        Parameters
        ----------
        u : number, sequence, or mapping by name, optional
            A value for each input. By default it is the model's usual operating point.

        Returns
        -------
        Model
            A linear model. One that is linear already returns itself.

        Raises
        ------
        StablefitError
            If that steady state is not stable.
        """
        if u is not None:
            self._read_input_levels(u)  # only to refuse bad values
        return self

    def reduce(
        self, order: int | None = None, *, tolerance: float | None = None
    ) -> StateSpaceModel:
        """Reduce the plant and the noise model to one small, stable state-space model.

        With no argument, it has the fewest states whose error is small beside the model's
        uncertainty.

        Parameters
        ----------
        order : int, optional
            The number of states, which includes those of the noise model and the dead time. The
            result has fewer if more could add nothing.
        tolerance : float, optional
            Asks for the fewest states that keep the impulse responses within this relative error.

        Returns
        -------
        StateSpaceModel

        Warns
        -----
        StablefitWarning
            If the result is far outside the model's bands, or no order is accurate enough.
        """
        reduced, cautions = reduction.reduce(
            self.ensemble, self.summary, lambda: self.uncertainty.draws, order, tolerance
        )
        output_level, input_level, offset = reduction.reducible(self.ensemble).operating_point(
            self.summary.output_level, self.summary.input_level
        )
        summary = replace(self.summary, output_level=output_level, input_level=input_level)
        summary = replace(summary, findings=(*summary.findings, *cautions))
        if reduced.error:  # an exact realisation keeps the model's own poles
            summary = replace(summary, spectral_radius=matrix_spectral_radius(reduced.system.A))
        return StateSpaceModel(
            **vars(reduced.system), offset=offset, error=reduced.error, summary=summary
        )

    def coefficients(self, output: Channel = None, input: Channel = None) -> tuple[Array, Array]:
        """Compute one pair's discrete transfer function b(z⁻¹) / a(z⁻¹), after `reduce`.

        Parameters
        ----------
        output, input : str or int, optional
            The pair, by name or by position from 0. The only output or input can be left out.

        Returns
        -------
        b, a : 1-D arrays
            In rising powers of z⁻¹, as `scipy.signal.lfilter` takes them.
        """
        return self.reduce().coefficients(output, input)

    def tune(
        self,
        kind: str = "pi",
        ms: float = 1.6,
        probability: float = 0.9,
        *,
        form: str = "parallel",
        period: float | None = None,
        filter: float | None = None,
        b: float = 1.0,
        c: float = 1.0,
        output: Channel = None,
        input: Channel = None,
    ) -> Tuning:
        """Find the PID gains that best reject a load, and keep their margin over the posterior.

        Parameters
        ----------
        kind : {"p", "pi", "pd", "pid"}
            The controller's terms.
        ms : float
            The limit on the peak sensitivity, max |1 / (1 + L)|. 1.2 is cautious, and 2 is bold.
        probability : float
            The share of the posterior's draws on which the limit must hold.
        form : {"parallel", "standard", "series"}
            How the controller is built. The series form cannot have complex zeros, so the design
            keeps to real ones, and `Tuning.series` has its settings.
        period : float, optional
            The time between two runs of the controller, in the unit of `dt`. By default it is `dt`.
        filter : float, optional
            The time constant of the derivative's filter, or 0 for none. By default it is td / 10.
        b, c : float
            The set point's weights in the proportional and the derivative term; with 0, the term
            acts on the measurement. They change the overshoot and the settling time, but no gain.
        output, input : str or int, optional
            The loop, by name or by position from 0. The only output or input can be left out.

        Returns
        -------
        Tuning
            The gains, with the loop's margins and responses.

        Raises
        ------
        StablefitError
            If the data contradict stability, or if no useful gains meet the limit. The message
            says what would help.

        Warns
        -----
        StablefitWarning
            For each caution about the model or the controller.
        """
        with one_thread():
            tuner = self._tuner(self._loop_labels(output, input))
            tuning = tuner.tune(
                kind, ms, probability, form=form, period=period, filter=filter, b=b, c=c
            )
        warn_of_cautions(tuning.findings)
        return tuning

    def assess(
        self,
        kp: float | None = None,
        ki: float = 0.0,
        kd: float = 0.0,
        *,
        ti: float | None = None,
        td: float | None = None,
        form: str = "parallel",
        period: float | None = None,
        filter: float | None = None,
        b: float | None = None,
        c: float | None = None,
        ms: float = 1.6,
        output: Channel = None,
        input: Channel = None,
    ) -> Tuning:
        """Compute the margins and responses of a loop with given PID gains, over the posterior.

        Parameters
        ----------
        kp, ki, kd : float, optional
            The parallel form, u = (kp + ki / s + kd s / (filter s + 1)) (r − y), with time in the
            unit of `dt`. With none, they are those of the loop that the model was fitted in.
        ti, td : float, optional
            In place of ki and kd, the times of the standard form, or of the series form if that is
            the `form`.
        form, period, filter, b, c : optional
            As in `tune`.
        ms : float
            The limit that the peak sensitivity is compared with.
        output, input : str or int, optional
            The loop, by name or by position from 0. The only output or input can be left out.

        Returns
        -------
        Tuning

        Warns
        -----
        StablefitWarning
            For each caution about the model or the controller.
        """
        labels = self._loop_labels(output, input)
        tuner = self._tuner(labels)
        gains: Any = {"kp": kp, "ki": ki or None, "kd": kd or None}
        if kp is None and not (ki or kd or ti or td):
            gains = running_gains(self.summary, labels.output_index, labels.input_index)
        if gains is None:
            raise StablefitError("The model knows no controller for this pair. Give kp, ki and kd.")
        settings = {"ti": ti, "td": td, "period": period, "filter": filter, "b": b, "c": c}
        gains |= {name: value for name, value in settings.items() if value is not None}
        with one_thread():
            tuning = tuner.assess(parse_pid(gains | {"form": form}, self.dt), ms, form)
        warn_of_cautions(tuning.findings)
        return tuning

    def to_control(self) -> Any:
        """Export the plant to python-control.

        A mixture is first reduced to a relative error of 2·10⁻⁵, which can take dozens of states.
        For a small system, call `reduce` first.

        Returns
        -------
        control.StateSpace
            In discrete time, with named signals. It acts on deviations from the operating point.
        """
        plant = export.realise_plant(self.ensemble, self.summary, "to_control")
        return export.control_system(plant, self.summary)

    def to_scipy(self) -> Any:
        """Export the plant to SciPy. A mixture is first reduced, as in `to_control`.

        Returns
        -------
        scipy.signal.StateSpace
            In discrete time. It acts on deviations from the operating point.
        """
        plant = export.realise_plant(self.ensemble, self.summary, "to_scipy")
        return export.scipy_system(plant, self.summary)

    def save(self, path: Location) -> None:
        """Write the whole model, with its draws, to a netCDF file that `stablefit.load` reads.

        Parameters
        ----------
        path : str or path
            An existing file is replaced only once the new one is complete.
        """
        arrays = ModelArrays(self.ensemble, self.uncertainty, self.link_source())
        time_format.save(path, self.summary, arrays)

    def _loop_labels(self, output: Channel, input: Channel) -> Labels:
        return Labels.from_summary(self.summary, *pair_indices(self.summary, output, input))

    def _tuner(self, labels: Labels) -> Tuner:
        self._require_stable()
        if self.summary.limits[labels.output_index][labels.input_index].connected is False:
            raise StablefitError(
                f"{labels.input!r} is known to have no effect on {labels.output!r}, so it cannot "
                "control it. Choose another pair."
            )
        measurements = Measurements.from_summary(self.summary, self.stability_probability)
        return Tuner([self.uncertainty.draws], labels, measurements)
