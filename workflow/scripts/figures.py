from pathlib import Path

from stablefit.plots.studies import save_figures
from stablefit.study.jobs import job
from stablefit.study.results import Results

with job(snakemake):
    results = Results.open(snakemake.input.metrics)
    save_figures(results, snakemake.params.report, Path(snakemake.output[0]).parent)
