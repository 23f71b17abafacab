# conda env create -f environment.yml
name: hho-skfem
channels:
  - conda-forge
dependencies:
  - python>=3.10
  - numpy
  - scipy
  - scikit-fem>=12
  - meshio
  - matplotlib-base
  - plotly>=6
  - pyamg
  - pymetis
  - mpi4py
  - petsc=*=real_*  # complex_*, here and below, for complex problems
  - slepc=*=real_*
  - petsc4py
  - slepc4py
  - pytest
  - pytest-xdist
  - pip
  - pip:
      - .
