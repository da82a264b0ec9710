from pathlib import Path

from stablefit_study.jobs.logs import block_runs, job
from stablefit_study.runs import netcdf
from stablefit_study.stages.suite import run_suite

with job(snakemake) as settings:
    record = next(map(Path, snakemake.input), None)
    scores = run_suite(block_runs(snakemake.wildcards.block), **settings, record=record)
    netcdf.write(snakemake.output.metrics, scores, settings)
