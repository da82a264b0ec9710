from _job import job

from stablefit_study.stages.download import download

with job(snakemake):
    download(snakemake.params.url, snakemake.wildcards.sha256, snakemake.output.record)
