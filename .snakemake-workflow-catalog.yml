# How the Snakemake workflow catalog presents this workflow. Its jobs run the source in src/, so it
# is used from a clone: see docs/workflow.md.
usage:
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
