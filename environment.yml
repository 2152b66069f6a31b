# conda env create -f environment.yml
# It installs what `make lab` needs. The dependencies are listed in pyproject.toml, and pinned in requirements.lock.
name: ufls-core
channels:
  - conda-forge
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - --constraint requirements.lock
      - --editable .[notebooks]
