from pathlib import Path

from _job import job

from stablefit_study.figures import save_figures
from stablefit_study.summaries.results import Results

with job(snakemake):
    results = Results.open(snakemake.input.metrics)
    save_figures(results, snakemake.params.report, Path(snakemake.output[0]).parent)
