# The libraries, from conda-forge. conda.lock fixes them for Linux x86_64, and `./run` installs that.
# On another platform, create and activate this environment, and install adareg in it with pip.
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
  - libblas=*=*openblas # with BLIS, a spectrum takes twice the time
  - ffmpeg=*=gpl* # these builds have the encoder libx264
  - h5py>=3.12
  - imageio-ffmpeg>=0.6
  - python-isal>=1.7
  - jinja2>=3.1
  - lxml>=5.2
  - matplotlib-base>=3.10
  - meshio>=5.3.5,<6
  - netcdf4>=1.7.2
  - numpy>=2
  - openpyxl>=3.1
  - pillow>=11
  - psutil>=6
  - pydantic>=2.11
  - pyyaml>=6
  - rich>=13
  - scipy>=1.14
  - xarray>=2025.9.1
  - packaging<26 # as Snakemake asks
  - uv
  - pip
  - pip:
      - imagecodecs>=2025.3.30 # conda-forge's wants another Blosc than DOLFINx does
      - tifffile>=2025.3.30
      - vtk>=9.6 # conda-forge's brings 1.1 GB, with Qt
      - snakemake>=9.27,<10
      - snakemake-executor-plugin-slurm>=2.8,<3
