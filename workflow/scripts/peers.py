from stablefit.study import files
from stablefit.study.cases import select_cases
from stablefit.study.jobs import job
from stablefit.study.peers import fit_peers

with job(snakemake) as settings:
    blocks = {name: files.read(path) for name, path in snakemake.input.items()}
    cases = select_cases(**blocks, **snakemake.params.cases)
    fits = fit_peers(cases, settings["peers"])
    files.write(snakemake.output.fits, fits, settings | snakemake.params.cases)
