from pathlib import Path

from stablefit.study.jobs import job
from stablefit.study.verify import verify

with job(snakemake):
    print(verify(Path(snakemake.input.metrics), Path(snakemake.params.published)))
