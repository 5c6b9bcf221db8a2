# Rebuild the results of config/config.yaml, or of your own config:
#
#     snakemake --cores 2
#     snakemake --cores 2 --configfile my.yaml


include: "workflow/Snakefile"


# `include:` passes on no default target.
BUILD.default_to("all")
