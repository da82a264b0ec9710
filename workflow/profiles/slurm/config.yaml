# Nothing here is specific to a site. docs/cluster.md shows how to give an account and a partition.
executor: slurm
jobs: 1000
retries: 2 # memory and runtime double each time
rerun-incomplete: true
keep-going: true
latency-wait: 60

# The short rules of a block travel as one submission, and so do a study's figures and tables.
groups:
  simulate: prepare
  read_record: prepare
  fit_eb: prepare
  test_stability: prepare
  aggregate: present
  figures_paper: present
  tables_paper: present
  tables_outcomes: present
