from stablefit_study.jobs.logs import job
from stablefit_study.peers import fit_peers
from stablefit_study.runs import netcdf
from stablefit_study.runs.selection import select_cases

with job(snakemake) as settings:
    blocks = {name: netcdf.read(path) for name, path in snakemake.input.items()}
    cases = select_cases(**blocks, **snakemake.params.cases)
    fits = fit_peers(cases, settings["peers"])
    netcdf.write(snakemake.output.fits, fits, settings | snakemake.params.cases)
