from pathlib import Path

from stablefit.study.bundled import publish
from stablefit.study.jobs import job

with job(snakemake):
    publish([Path(path) for path in snakemake.input], Path(snakemake.params.published))
