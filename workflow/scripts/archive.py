from pathlib import Path

from stablefit_study.jobs.logs import job
from stablefit_study.release.archive import archive

with job(snakemake) as config:
    products, records = (list(map(Path, snakemake.input[key])) for key in ("products", "records"))
    archive(Path(snakemake.params.root), config, products, records, Path(snakemake.output.bundle))
