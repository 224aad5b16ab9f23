# From the root of a checkout: conda env create -f environment.yml
name: inchworm-fga
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - jupyterlab
  - pip:
      - .[qutip,s3]
