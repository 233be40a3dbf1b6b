# In a clone: conda env create -f environment.yml. The dependencies are those of pyproject.toml.
name: dynmatch
channels: [conda-forge]
dependencies:
  - python>=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[neural,book,dev]
