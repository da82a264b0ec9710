from stablefit_study.jobs.logs import block_runs, job
from stablefit_study.runs import netcdf
from stablefit_study.stages.simulate import simulate

with job(snakemake) as settings:
    data = simulate(block_runs(snakemake.wildcards.block), **settings)
    netcdf.write(snakemake.output.data, data, settings)
