from pathlib import Path

from stablefit_study.jobs.logs import job
from stablefit_study.release.verify import verify

with job(snakemake):
    print(verify(Path(snakemake.input.metrics), Path(snakemake.params.published)))
