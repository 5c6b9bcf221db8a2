# snakemake --profile workflow/profiles/slurm
#
# Each rule states its memory, time and threads, and doubles the first two on every retry. Add
# your account and partition with --default-resources slurm_account=... slurm_partition=...
executor: slurm
jobs: 50
retries: 2
latency-wait: 60
local-cores: 2  # meshes, tables and the page are made on the submitting node

# Jobs of a few seconds share a submission. A group runs as many at once as `cores` allows.
# It does not limit an experiment's `ranks`: those are tasks, which Slurm places on any nodes.
cores: 8
group-components:
  - short_solves=8
  - spectra=8
  - figures=8
