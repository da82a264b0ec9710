"""``stablefit example``: copy the record that ships with the package, for a first fit."""

from importlib.resources import files
from pathlib import Path

import click

from stablefit._atomic import atomic_path
from stablefit.errors import StablefitError


@click.command()
@click.argument("folder", default="examples", type=click.Path(file_okay=False, path_type=Path))
def example(folder: Path) -> None:
    """Copy an example record, its truth and an MPC script into FOLDER: by default, examples."""
    shipped = files("stablefit.cli").joinpath("examples").iterdir()
    contents = {folder / file.name: file.read_bytes() for file in shipped if file.is_file()}
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise StablefitError(
                f"{path} exists, and is not the example's. Name another folder, as in "
                "`stablefit example demo`."
            )
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        if not path.exists():
            with atomic_path(path) as scratch:
                scratch.write_bytes(content)
    record = click.format_filename(folder / "step_test.csv")
    record = f'"{record}"' if " " in record else record
    click.echo(f"Try: stablefit fit {record} --output temperature --input heater")
