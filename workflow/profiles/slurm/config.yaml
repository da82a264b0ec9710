# Nothing here is specific to a site. docs/cluster.md shows how to give an account and a partition.
executor: slurm
jobs: 1000
retries: 2 # memory and runtime double each time
rerun-incomplete: true
keep-going: true
latency-wait: 60
slurm-no-requeue: true # or Slurm and Snakemake would each repeat a job whose node failed

# The short rules of a block follow one another, and so travel as one submission on one core.
# Rules that could run side by side stay apart: a group asks for the sum of their cores and memory.
groups:
  simulate: prepare
  read_record: prepare
  fit_eb: prepare
  test_stability: prepare
