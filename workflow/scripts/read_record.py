from stablefit_study.jobs.logs import block_runs, job
from stablefit_study.runs import netcdf
from stablefit_study.stages.windows import cut_windows

with job(snakemake) as settings:
    data = cut_windows(snakemake.input.record, block_runs(snakemake.wildcards.block), settings)
    netcdf.write(snakemake.output.data, data, settings)
