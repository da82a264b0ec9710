from pathlib import Path

from _job import job

from stablefit_study.summaries.results import Results
from stablefit_study.tables import save_tables

with job(snakemake):
    results = Results.open(snakemake.input.metrics)
    save_tables(results, snakemake.params.report, Path(snakemake.output[0]).parent)
