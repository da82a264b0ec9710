from stablefit_study.jobs.logs import job
from stablefit_study.runs import netcdf
from stablefit_study.stages.aggregate import aggregate

with job(snakemake) as settings:
    blocks = zip(snakemake.params.scenarios, map(netcdf.read, snakemake.input.blocks), strict=True)
    whole = aggregate(blocks, settings["scenarios"])
    netcdf.write(snakemake.output.metrics, whole, settings, compress=True)
