from stablefit.study import files
from stablefit.study.jobs import block_runs, job
from stablefit.study.windows import cut_windows

with job(snakemake) as settings:
    data = cut_windows(snakemake.input.record, block_runs(snakemake.wildcards.block), settings)
    files.write(snakemake.output.data, data, settings)
