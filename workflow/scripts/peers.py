from _job import job

from stablefit_study.runs.selection import select_cases
from stablefit_study.stages.peers import fit_peers

with job(snakemake) as this:
    blocks = {name: this.read(path) for name, path in snakemake.input.items()}
    cases = select_cases(**blocks, **snakemake.params.cases)
    this.write(fit_peers(cases, this.settings["peers"]))
