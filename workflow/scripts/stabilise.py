from _job import job

from stablefit_study.runs.selection import select_cases
from stablefit_study.stages.stabilise import stabilise

with job(snakemake) as this:
    blocks = {name: this.read(path) for name, path in snakemake.input.items()}
    cases = select_cases(**blocks, **snakemake.params.cases)
    this.write(stabilise(cases, snakemake.wildcards.label, this.settings))
