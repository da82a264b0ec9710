from pathlib import Path

from _job import job

from stablefit_study.release.verify import verify

with job(snakemake):
    fresh, published = Path(snakemake.input.metrics), Path(snakemake.params.published)
    print(verify(fresh, published, snakemake.params.current))
