from _job import job

from stablefit_study.stages.empirical_bayes import fit_eb

with job(snakemake) as this:
    this.write(fit_eb(this.read(snakemake.input.data), this.settings))
