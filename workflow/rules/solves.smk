RUN = f"{RESULTS}/runs/{{run}}/run.nc"
OUTCOME = f"{RESULTS}/runs/{{run}}/outcome.json"


rule solve:
    """One adaptive solve. If it stops short, it fails, and stopped.nc has its iterations."""
    input:
        BUILD.unless_accepted if ON_CLUSTER else proven("run", "runs/{run}/run.nc"),
        mesh=timeless("solve accept", lambda w: [f"{RESULTS}/meshes/{planned_run(w).mesh}.nc"]),
    output:
        temp(OUTCOME) if ON_CLUSTER else RUN,
    log:
        case=f"{RESULTS}/runs/{{run}}/case.yaml",
        text=f"{LOGS}/solves/{{run}}.log",
    benchmark:
        f"{LOGS}/benchmarks/solve/{{run}}.tsv"
    priority: long_first(2)
    group:
        lambda w: "short_solves" if planned_run(w).is_short else None
    conda:
        ENVIRONMENT
    threads: BUILD.solve_threads
    resources:
        mpi=BUILD.launcher,
        tasks=BUILD.if_launched(lambda w, attempt: planned_run(w).experiment.ranks),
        mem_mb_per_cpu=BUILD.if_launched(doubling(2000)),
        mem_mb=solve_resource(short=1000, other=4000),
        runtime=solve_resource(short=5, other=60),
    params:
        case=untracked(lambda w: BUILD.to_echo(planned_run(w).case)),
        fingerprint=lambda w: PLAN.code_of_run(w.run),
        start=BUILD.solve_command,
        files=untracked(BUILD.solve_files),
    shell:
        "echo {params.case:q} > {log.case:q} && "
        "{params.start} {log.case:q} --mesh {input.mesh:q} {params.files:q} > {log.text:q} 2>&1"


# A cluster tries a failed job again, and counts all jobs that shared its submission as failed.
# So there a solve fails only if another try could help. Otherwise it reports its outcome, and
# this rule, which is neither submitted nor tried again, puts the run in place or fails.
if ON_CLUSTER:

    rule accept:
        input:
            proven("run", "runs/{run}/run.nc"),
            outcome=OUTCOME,
        output:
            RUN,
        log:
            f"{LOGS}/accepted/{{run}}.log",
        priority: 5
        retries: 0
        localrule: True
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=100,
            runtime=1,
        params:
            stopped=lambda w: (
                ["--stopped", PLACED.stopped_file(w.run)]
                if planned_run(w).experiment.keep_stopped
                else []
            ),
        shell:
            "adareg accept {input.outcome:q} {params.stopped:q} --output {output:q} 2> {log:q}"
