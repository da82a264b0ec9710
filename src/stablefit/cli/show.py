"""``stablefit show``: describe a saved model, as text, as JSON or in an HTML report."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import stablefit
from stablefit.cli import console, destinations, documents, frequency, options
from stablefit.errors import StablefitError

if TYPE_CHECKING:
    from stablefit.models.statespace import StateSpaceModel


@click.command()
@click.argument("model_file", metavar="MODEL", type=options.SOURCE)
@options.band
@options.report
@options.as_json
def show(
    model_file: Path, band: tuple[float, float] | None, report: Path | None, as_json: bool
) -> None:
    """Describe a saved model."""
    from stablefit.cli import describe
    from stablefit.models.frequency_model import FrequencyModel
    from stablefit.models.text import verdict
    from stablefit.models.text.answer import Answer

    destinations.check({"--report": report}, [model_file])
    model = stablefit.load(model_file)
    if isinstance(model, FrequencyModel):
        frequency.show_table(model, f"Model {model_file.name}", {})
        return
    if not isinstance(model, stablefit.Model):
        _show_reduced(model, report, as_json)
        return
    answer = Answer(model, band)
    if report:
        from stablefit.plots.page import write_model_page

        write_model_page(answer, report, None, None, f"Model {model_file.name}", ())
    if as_json:
        console.print_json(
            {
                "model": documents.of_model(answer),
                "verdict": documents.of_findings(verdict.conclusions(model)),
                "report": report and str(report),
            }
        )
        return
    findings = verdict.findings(model)
    describe.print_answer(answer, findings)
    describe.print_findings(findings)
    click.echo()
    console.print_facts(verdict.facts(model))
    if report:
        click.echo(f"\nWrote the report to {click.format_filename(report)}.")


def _show_reduced(model: "StateSpaceModel", report: Path | None, as_json: bool) -> None:
    from stablefit.analysis.findings import name_channels

    if report:
        raise StablefitError("A reduced model has no bands. Report on the model that it came from.")
    if as_json:
        console.print_json({"model": documents.of_reduced(model), "report": None})
        return
    console.print_facts(
        {
            "Outputs": name_channels(model.output_names),
            "Inputs": name_channels(model.input_names) or "none",
            "Method": f"state space, reduced from {model.summary.method}",
            "Order": f"{model.order}, with a relative error of {model.error:.3g}",
            "Sample time": "not given" if model.dt is None else f"{model.dt:.6g}",
            "Largest pole": f"{model.spectral_radius:.6f}",
            "Stability margin": f"{model.margin:.3g}",
        }
    )
    for text in model.summary.warnings:
        console.warn(text)
