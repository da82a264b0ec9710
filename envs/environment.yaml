# The direct dependencies, at the versions in requirements.txt. For the `stablefit` command, also
# run `pip install --editable .` in this environment; the workflow needs no more.
name: stablefit
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - charset-normalizer==3.5.3
      - clarabel==0.11.1
      - click==8.5.1
      - control==0.10.2
      - cvxpy==1.9.4
      - edfio==0.4.18
      - Jinja2==3.1.6
      - matplotlib==3.11.2
      - netCDF4==1.7.5.1.post1
      - numpy==2.4.6
      - openpyxl==3.1.5
      - pandas==3.1.2
      - rocrate==0.16.0
      - scipy==1.17.1
      - seaborn==0.13.2
      - sippy_unipi==1.0.1
      - snakemake==9.27.1
      - snakemake-executor-plugin-slurm==2.8.0
      - statsmodels==0.15.0
      - threadpoolctl==3.8.0
      - tqdm==4.70.2
      - xarray==2026.9.0
