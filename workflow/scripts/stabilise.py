from stablefit_study.jobs.logs import job
from stablefit_study.runs import netcdf
from stablefit_study.runs.selection import select_cases
from stablefit_study.stages.stabilise import stabilise

with job(snakemake) as settings:
    blocks = {name: netcdf.read(path) for name, path in snakemake.input.items()}
    cases = select_cases(**blocks, **snakemake.params.cases)
    fits = stabilise(cases, snakemake.wildcards.label, settings)
    netcdf.write(snakemake.output.fits, fits, settings | snakemake.params.cases)
