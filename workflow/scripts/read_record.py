from _job import job

from stablefit_study.stages.windows import cut_windows

with job(snakemake) as this:
    this.write(cut_windows(snakemake.input.record, this.runs, this.settings))
