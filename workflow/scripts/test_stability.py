from stablefit_study.jobs.logs import job
from stablefit_study.runs import netcdf
from stablefit_study.stages.empirical_bayes import flag_unstable

with job(snakemake):
    flags = flag_unstable(netcdf.read(snakemake.input.eb))
    netcdf.write(snakemake.output.stability, flags, {"radius": 1})
