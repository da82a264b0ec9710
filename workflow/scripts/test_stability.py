from _job import job

from stablefit_study.stages.empirical_bayes import flag_unstable

with job(snakemake) as this:
    this.write(flag_unstable(this.read(snakemake.input.eb)))
