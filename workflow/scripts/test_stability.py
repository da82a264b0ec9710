from stablefit.study import files
from stablefit.study.empirical import flag_unstable
from stablefit.study.jobs import job

with job(snakemake):
    flags = flag_unstable(files.read(snakemake.input.eb))
    files.write(snakemake.output.stability, flags, {"radius": 1})
