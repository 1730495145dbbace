# conda env create -f environment.yml && conda activate seisxr
name: seisxr
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - jupyterlab
  - pip
  - pip:
      - -e .[distributed,remote]
