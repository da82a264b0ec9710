from stablefit_study.jobs.logs import job
from stablefit_study.runs import netcdf
from stablefit_study.stages.empirical_bayes import fit_eb

with job(snakemake) as settings:
    netcdf.write(snakemake.output.eb, fit_eb(netcdf.read(snakemake.input.data), settings), settings)
