from pathlib import Path

from stablefit.plots.studies.paper import draw_run
from stablefit.plots.studies.style import journal, save
from stablefit.study import files
from stablefit.study.jobs import job

with job(snakemake), journal():
    save(draw_run(files.read(snakemake.input.metrics)), Path(snakemake.output.figure))
