from stablefit.study import files
from stablefit.study.aggregate import aggregate
from stablefit.study.jobs import job

with job(snakemake) as settings:
    blocks = zip(snakemake.params.scenarios, map(files.read, snakemake.input.blocks), strict=True)
    whole = aggregate(blocks, settings["scenarios"])
    files.write(snakemake.output.metrics, whole, settings, compress=True)
