from stablefit_study.jobs.logs import job
from stablefit_study.runs import netcdf
from stablefit_study.stages.metrics import measure

with job(snakemake) as settings:
    eb, *others = snakemake.input.fits
    fits = {"eb": netcdf.read(eb)}
    for path in others:
        fits |= {method: group for method, group in netcdf.read_groups(path).items() if method}
    scores = measure(netcdf.read(snakemake.input.data), fits, settings)
    netcdf.write(snakemake.output.metrics, scores, settings)
