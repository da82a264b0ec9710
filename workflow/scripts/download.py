from stablefit.study.download import download
from stablefit.study.jobs import job

with job(snakemake):
    download(snakemake.params.url, snakemake.wildcards.sha256, snakemake.output.record)
