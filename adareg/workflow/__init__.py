"""What a config asks for, whether the results on disk are that, and the link to Snakemake."""
