"""``stablefit connectivity``: the directed links among the outputs of a model.

For each ordered pair of channels it reports the probability of a link, Granger causality with its
interval, and the partial directed coherence (PDC) in each band. The model is loaded or fitted.
"""

from __future__ import annotations

import csv
import math
import re
import sys
import textwrap
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click

import stablefit
from stablefit._progress import activity
from stablefit._text import spreadsheet_text
from stablefit.cli import console, destinations, identification, options
from stablefit.errors import StablefitError

if TYPE_CHECKING:
    import xarray as xr

    from stablefit.models.model import Model

_NUMBER = r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_BAND = re.compile(rf"(?:(.+)=)?{_NUMBER}-{_NUMBER}")
#: The summary counts a pair as linked above the first probability, and as not below the second.
_LIKELY, _UNLIKELY = 0.9, 0.1
_MAX_LINKS_SHOWN = 20
_TEXT_WIDTH = 80


class _NamedBand(click.ParamType):
    """[NAME=]LOW-HIGH, as a name and two frequencies. A band with no name is called as typed."""

    name = "[name=]low-high"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[str, tuple[float, float]]:
        match = _BAND.fullmatch(value)
        if not match or not float(match[2]) < float(match[3]):
            self.fail(f"{value!r} is not a band from low to high, such as alpha=8-13.")
        return (match[1] or value).strip(), (float(match[2]), float(match[3]))


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.SOURCE)
@options.channels("output", "The channels of the network. By default, all that have no other role.")
@options.channels("input", "Known inputs, whose effect is not to count as links.")
@click.option(
    "--band",
    "bands",
    type=_NamedBand(),
    multiple=True,
    help="Frequencies to average over, such as alpha=8-13. May be repeated. By default, all.",
)
@click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.9,
    show_default=True,
    help="The share of the posterior in each interval.",
)
@click.option("--save", type=options.DESTINATION, help="Write every pair and band, as CSV.")
@click.option("--csv", "as_csv", is_flag=True, help="Print that CSV instead of text.")
@options.as_json
@identification.fitting
@options.reading
def connectivity(
    files: tuple[Path, ...],
    bands: tuple[tuple[str, tuple[float, float]], ...],
    level: float,
    save: Path | None,
    as_csv: bool,
    as_json: bool,
    **fitting: Any,
) -> None:
    """Say which channel drives which, how surely, and at which frequencies.

    FILES are one saved model, or data files to fit one to, as for `stablefit fit`. Frequencies are
    in cycles per unit of the sample time: in Hz if that is in seconds.
    """
    if as_csv and as_json:
        raise click.UsageError("Give --csv or --json, not both. --save writes CSV beside either.")
    if len(dict(bands)) < len(bands):
        raise click.BadParameter("two bands have the same name.", param_hint="'--band'")
    destinations.check({"--save": save}, files)

    if any(map(_holds_model, files)):
        model = _load(files, fitting.keys() - {"quiet"})
    else:
        model = _fit(files, **fitting)
    if len(model.output_names) > 1 and model.ensemble.autoregression is None:
        raise StablefitError(
            f"A {model.method} model has no links between outputs. Give this command the data "
            "files, without --method."
        )
    nyquist = 0.5 / (model.dt or 1)
    with activity("Measuring the links"):
        links = model.connectivity(level, bands=dict(bands) or {"all": (0, nyquist)})
    if save:
        with destinations.csv_file(save) as file:
            _write_csv(links, file)
    notes = links.attrs["notes"].splitlines()
    if as_json:
        console.print_json(
            {
                "level": level,
                "dt": model.dt,
                "saved": save and str(save),
                "notes": notes,
                "warnings": model.warnings,
                "caveat": links.attrs["caveat"],
                **_document(links),
            }
        )
        return
    if as_csv:
        _write_csv(links, sys.stdout)
        sys.stdout.flush()
    else:
        _print_links(links)
    for text in (*notes, links.attrs["caveat"]):
        click.echo(f"\n{textwrap.fill(text, _TEXT_WIDTH)}", err=as_csv)
    if save:
        console.tell(f"Wrote every pair to {click.format_filename(save)}.")


def _holds_model(path: Path) -> bool:
    """Whether a file is netCDF with a model's format in its header. Data can be netCDF too."""
    from stablefit.models.storage.files import FORMAT

    with path.open("rb") as file:
        head = file.read(1 << 16)
    return head.startswith((b"CDF", b"\x89HDF")) and FORMAT.encode() in head


def _load(files: Sequence[Path], fitting_options: Collection[str]) -> Model:
    """Load a saved model, refusing any of the options that only apply to data files."""
    if len(files) > 1:
        raise click.UsageError("Give one saved model, or else data files alone.")
    for option in options.given():
        if option.name in fitting_options:
            raise click.UsageError(f"{option.opts[-1]} is for data files, not for a saved model.")
    from stablefit.models.loading import load_time_model

    model = load_time_model(files[0])
    if not isinstance(model, stablefit.Model):
        raise StablefitError("A reduced model has no links. Use the model that it came from.")
    for text in model.warnings:
        console.warn(text)
    return model


def _fit(
    files: Sequence[Path],
    outputs: Sequence[str],
    inputs: Sequence[str],
    **flags: Any,
) -> Model:
    from stablefit.kernel.kernels import KERNELS

    recordings, arguments = identification.load(files, outputs, inputs, flags)
    # Only the kernel predictor has links. Naming a kernel confines the method auto to it.
    if recordings[0].u is not None and arguments.get("method", "auto") == "auto":
        arguments.setdefault("kernel", next(iter(KERNELS)))
    rows = [range(len(recording.y)) for recording in recordings]
    return identification.identify(recordings, rows, arguments, repeats_cautions=True)


def _document(links: xr.Dataset) -> dict[str, Any]:
    names, lows, highs = (links[key].values.tolist() for key in ("band", "low", "high"))
    bands = zip(names, lows, highs, strict=True)
    return {
        "channels": links["source"].values,
        "bands": [{"name": name, "low": low, "high": high} for name, low, high in bands],
        **{str(name): variable.values for name, variable in links.data_vars.items()},
    }


def _write_csv(links: xr.Dataset, file: TextIO) -> None:
    """Write a row for each band of each ordered pair of different channels."""
    table = links.to_dataframe(["source", "target", "band"]).reset_index()
    columns = ["source", "target", "band", "low", "high", *links.data_vars]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    for row in table.loc[table["source"] != table["target"], columns].itertuples(index=False):
        numbers = ("" if math.isnan(value) else f"{value:.6g}" for value in row[3:])
        writer.writerow([*map(spreadsheet_text, row[:3]), *numbers])


def _print_links(links: xr.Dataset) -> None:
    """Print how many pairs are linked, and a table of the strongest links."""
    from stablefit.analysis.networks import ranked_links

    ranked = ranked_links(links)
    probability = links["probability"]
    facts = {"Channels": f"{links.sizes['source']}, with {len(ranked)} directed pairs"}
    if probability.notnull().any():
        likely = int((probability > _LIKELY).sum())
        unlikely = int((probability < _UNLIKELY).sum())
        facts["Linked"] = f"{likely}, with a probability above {_LIKELY}"
        facts["Not linked"] = f"{unlikely}, with a probability below {_UNLIKELY}"
        facts["Undecided"] = str(len(ranked) - likely - unlikely)
        ranked = ranked[: int((probability > 0.5).sum())]
    console.print_facts(facts)
    if not ranked:
        return

    interval = f"{100 * links.attrs['level']:g}% interval"
    rows = [["link", "probability", "Granger", interval]]
    rows[0] += [f"PDC {band}" for band in links["band"].values]
    for link in map(links.isel, ranked[:_MAX_LINKS_SHOWN]):
        rows.append(
            [
                f"{link['source'].item()} -> {link['target'].item()}",
                f"{link['probability'].item():.3f}".replace("nan", "unknown"),
                f"{link['granger'].item():.4f}",
                f"{link['granger_lower'].item():.4f} to {link['granger_upper'].item():.4f}",
                *(f"{value:.3f}" for value in link["pdc"].values),
            ]
        )
    title = "The strongest links"
    if len(ranked) > _MAX_LINKS_SHOWN:
        title += "; --save writes every pair"
    console.print_table(title, rows)
