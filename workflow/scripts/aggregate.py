from _job import job

from stablefit_study.stages.aggregate import aggregate

with job(snakemake) as this:
    blocks = zip(snakemake.params.scenarios, map(this.read, snakemake.input.blocks), strict=True)
    this.write(aggregate(blocks, this.settings["scenarios"]), compress=True)
