# The same stack from conda-forge, for platforms that the locked wheels do not serve.
# docs/installation.md says how far it is tested.
#
#   conda env create -f environment.yml && conda activate adareg && pip install --no-deps -e .
name: adareg
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - c-compiler
  - fenics-dolfinx=0.11
  - mpich
  - petsc=*=*real*
  - petsc4py
  - slepc4py
  - h5py>=3.12
  - imageio-ffmpeg>=0.6
  - python-isal>=1.7
  - jinja2>=3.1
  - lxml>=5.2
  - matplotlib-base>=3.10
  - meshio>=5.3.5
  - netcdf4>=1.7.2
  - numpy>=2
  - pillow>=11
  - psutil>=6
  - pydantic>=2.11
  - pyyaml>=6
  - rich>=13
  - scipy>=1.14
  - tifffile>=2025.3.30
  - vtk-base>=9.6
  - xarray>=2025.9.1
  - hypothesis
  - pytest
  - pytest-xdist
  - pip
  - pip:
      - imagecodecs>=2025.3.30
      - snakemake>=9.27,<9.28
      - snakemake-executor-plugin-slurm>=2.8,<3
