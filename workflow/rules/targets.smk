# `snakemake NAME` builds one experiment, with the figures and videos that need no other.
for experiment in BUILD.targets():

    rule:
        name:
            experiment
        input:
            PLAN.outputs([experiment]),
        localrule: True


if "paper" not in PLAN.experiments:

    rule paper:
        """The paper's figures, videos and claims alone."""
        input:
            PLAN.paper_outputs,
        localrule: True
