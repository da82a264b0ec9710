"""``stablefit export``: write a saved model as a C header."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import stablefit
from stablefit.cli import console, destinations, options
from stablefit.errors import StablefitError

if TYPE_CHECKING:
    from stablefit.models.statespace import StateSpaceModel


@click.command()
@click.argument("model_file", metavar="MODEL", type=options.SOURCE)
@click.option(
    "--save",
    type=options.DESTINATION,
    required=True,
    help="The header. plant.h defines plant_t, plant_init and plant_step.",
)
@click.option(
    "--order",
    type=click.IntRange(min=1),
    help="The number of states to reduce the model to. Found by default.",
)
@options.as_json
def export(model_file: Path, save: Path, order: int | None, as_json: bool) -> None:
    """Write a saved model as one C99 header, in single precision."""
    from stablefit._atomic import atomic_path
    from stablefit.cli import documents
    from stablefit.models.c_header import c_header

    destinations.check({"--save": save}, [model_file])
    reduced = _reduced_model(model_file, order)
    header = c_header(reduced, save.stem)
    with atomic_path(save) as scratch:
        scratch.write_text(header.text, encoding="ascii", newline="\n")

    if as_json:
        model = documents.of_reduced(reduced)
        console.print_json({"model": model, "name": header.name, "saved": str(save)})
        return
    name = header.name
    console.print_facts(
        {
            "Defines": f"{name}_t, {name}_init and {name}_step",
            "Order": f"{reduced.order}, with a relative error of {reduced.error:.3g}",
            "Sample time": "not given" if reduced.dt is None else f"{reduced.dt:.6g}",
            "State": f"{header.floats} floats",
        }
    )
    click.echo(f"\nWrote the header to {click.format_filename(save)}.")


def _reduced_model(path: Path, order: int | None) -> "StateSpaceModel":
    """Load and reduce a model, repeat its cautions, and refuse what a header cannot hold."""
    from stablefit.models.frequency_model import FrequencyModel
    from stablefit.models.nonlinear_model import NonlinearModel

    model = stablefit.load(path)
    if isinstance(model, FrequencyModel):
        raise StablefitError(
            f"{path} is the model of a frequency table, and has no sample time. In Python, "
            "continuous().to_scipy() gives a system to discretise."
        )
    if isinstance(model, NonlinearModel):
        raise StablefitError(
            f"{path} has static curves or friction, which a header cannot hold. To export it as "
            "linear about the inputs u, save model.at(u).reduce() in Python and export that file."
        )
    if not model.input_names:
        raise StablefitError(f"{path} has no input, and so no plant to export. Fit with --input.")
    for text in model.summary.warnings:
        console.warn(text)
    if isinstance(model, stablefit.Model):
        return model.reduce(order)
    if order not in (None, model.order):
        raise StablefitError(
            f"{path} is already reduced, to order {model.order}. Leave out --order, or export the "
            "model that it came from."
        )
    return model
