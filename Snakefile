# Rebuild the results of config/config.yaml, or of your own config:
#
#     snakemake --cores 2
#     snakemake --cores 2 --configfile my.yaml

# Unlike `include:`, this keeps its first rule as the default target.
workflow.include("workflow/Snakefile", overwrite_default_target=True)
