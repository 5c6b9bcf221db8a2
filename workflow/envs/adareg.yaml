# What the jobs run in under `--sdm conda`. adareg.post-deploy.sh adds the command itself.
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
  - pip
  - pip:
      # conda-forge's builds want another Blosc than DOLFINx's do.
      - imagecodecs>=2025.3.30
