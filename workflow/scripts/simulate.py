from _job import job

from stablefit_study.stages.simulate import simulate

with job(snakemake) as this:
    this.write(simulate(this.runs, **this.settings))
