from pathlib import Path

from stablefit.plots.studies import save_figures
from stablefit.study.jobs import job
from stablefit.study.results import Results
from stablefit.study.tables import save_tables

with job(snakemake):
    results, folder = Results.open(snakemake.input.metrics), Path(snakemake.output.folder)
    for report in results.settings["reports"]:
        save_figures(results, report, folder / "figures")
        save_tables(results, report, folder / "tables")
