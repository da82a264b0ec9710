from stablefit.study import files
from stablefit.study.jobs import block_runs, job
from stablefit.study.simulate import simulate

with job(snakemake) as settings:
    data = simulate(block_runs(snakemake.wildcards.block), **settings)
    files.write(snakemake.output.data, data, settings)
