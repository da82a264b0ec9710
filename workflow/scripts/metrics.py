from stablefit.study import files
from stablefit.study.jobs import job
from stablefit.study.metrics import measure

with job(snakemake) as settings:
    eb, *others = snakemake.input.fits
    fits = {"eb": files.read(eb)}
    for path in others:
        fits |= {method: group for method, group in files.read_groups(path).items() if method}
    scores = measure(files.read(snakemake.input.data), fits, settings)
    files.write(snakemake.output.metrics, scores, settings)
