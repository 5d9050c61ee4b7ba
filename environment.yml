# From the top of the checkout: conda env create -f environment.yml
# MOSEK is used only if its licence works; otherwise HiGHS, SCIP and Clarabel are.
name: feederlab
channels:
  - conda-forge
  - mosek
dependencies:
  - python>=3.11,<3.14
  - mosek::mosek>=11
  - pip
  - pip:
      - -e .[opendss,pandapower]
