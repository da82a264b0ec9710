from pathlib import Path

from stablefit.study.archive import archive
from stablefit.study.jobs import job

with job(snakemake) as config:
    products, records = (list(map(Path, snakemake.input[key])) for key in ("products", "records"))
    archive(Path(snakemake.params.root), config, products, records, Path(snakemake.output.bundle))
