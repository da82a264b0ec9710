from stablefit.study import files
from stablefit.study.empirical import fit_eb
from stablefit.study.jobs import job

with job(snakemake) as settings:
    files.write(snakemake.output.eb, fit_eb(files.read(snakemake.input.data), settings), settings)
