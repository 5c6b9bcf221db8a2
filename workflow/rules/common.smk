from adareg.workflow.rules import Build

ENVIRONMENT = "../envs/adareg.yaml"
BUILD = Build(
    workflow, rules, config, ENVIRONMENT, orders_for=["convergence", "table"], for_manuscripts=True
)
PLAN = BUILD.plan
PLACED = BUILD.placed
RESULTS = PLAN.results
LOGS = f"{RESULTS}/logs"
ON_CLUSTER = BUILD.is_on_cluster

# The run files of an experiment, as the input of your own rules.
run_files = BUILD.run_files

# A result is made again if its identity is not the config's, whatever its time stamp.
proven = BUILD.proven
timeless = BUILD.timeless
receipt = BUILD.receipt


wildcard_constraints:
    mesh="[^/]+",
    run="[^/]+",
    figure="[^/]+",


def planned_run(wildcards):
    return PLAN.runs[wildcards.run]


def planned_figure(wildcards):
    return PLAN.figures[wildcards.figure]


def table_arguments(wildcards):
    figure = planned_figure(wildcards)
    return ["--figure", figure.spec, *PLACED.run_arguments(figure.runs)]


def untracked(function):
    """A parameter whose change is no reason to rerun. Snakemake passes over any that takes `input`."""
    return lambda wildcards, input: function(wildcards)


def doubling(amount):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)


def solve_resource(short, other):
    """A resource by the size of the run, which doubles with each retry."""
    return lambda w, attempt: (short if planned_run(w).is_short else other) * 2 ** (attempt - 1)


def long_first(priority):
    """A priority that leaves short jobs to the end, so that no core waits for a long one."""
    return lambda wildcards: priority + (0 if planned_run(wildcards).is_short else 2)
