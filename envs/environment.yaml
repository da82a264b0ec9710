# conda env create --file envs/environment.yaml, then in that environment: pip install --editable .
name: stablefit
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - --requirement requirements.txt
