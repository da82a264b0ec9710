from pathlib import Path

from _job import job

from stablefit_study.figures.paper import draw_run
from stablefit_study.figures.style import journal, save
from stablefit_study.runs import netcdf

with job(snakemake), journal():
    save(draw_run(netcdf.read(snakemake.input.metrics)), Path(snakemake.output.figure))
