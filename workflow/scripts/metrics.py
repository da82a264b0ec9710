from _job import job

from stablefit_study.stages.metrics import measure

with job(snakemake) as this:
    eb, *others = snakemake.input.fits
    fits = {"eb": this.read(eb)}
    for path in others:
        fits |= {method: group for method, group in this.read_groups(path).items() if method}
    this.write(measure(this.read(snakemake.input.data), fits, this.settings))
