from pathlib import Path

from stablefit.study.jobs import job
from stablefit.study.results import Results
from stablefit.study.tables import save_tables

with job(snakemake):
    results = Results.open(snakemake.input.metrics)
    save_tables(results, snakemake.params.report, Path(snakemake.output[0]).parent)
