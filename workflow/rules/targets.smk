# `snakemake NAME` builds one experiment, with the figures and videos that need no other.
for experiment in sorted(
    PLAN.experiments.keys() - {"all", *(rule.name for rule in workflow.rules)}
):

    rule:
        name:
            experiment
        input:
            PLAN.outputs([experiment]),
        localrule: True
