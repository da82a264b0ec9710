from pathlib import Path

from _job import job

from stablefit_study.release.contents import publish

with job(snakemake):
    publish([Path(path) for path in snakemake.input], Path(snakemake.params.published))
