from pathlib import Path

from _job import job

from stablefit_study.release.verify import audit

with job(snakemake) as this:
    print(audit(Path(snakemake.params.published), this.settings, snakemake.params.current))
