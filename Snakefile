# Rebuild the results of config/config.yaml, or of your own config:
#
#     snakemake --cores 2
#     snakemake --cores 2 --configfile my.yaml

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/proof.smk"
include: "workflow/rules/meshes.smk"
include: "workflow/rules/solves.smk"
include: "workflow/rules/spectra.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/targets.smk"


report: "workflow/report/workflow.rst"


rule all:
    default_target: True
    input:
        f"{RESULTS}/index.html",
        PLAN.outputs(PLAN.default_experiments),
