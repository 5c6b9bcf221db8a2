rule solve:
    """One adaptive solve. It fails only if another try could help."""
    input:
        BUILD.unless_accepted,
        mesh=timeless("solve accept", lambda w: [f"{RESULTS}/meshes/{planned_run(w).mesh}.nc"]),
    output:
        temp(f"{RESULTS}/runs/{{run}}/outcome.json"),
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
        run=lambda w: PLACED.run_file(w.run),
        stopped=untracked(stopped_file),
    shell:
        "echo {params.case:q} > {log.case:q} && "
        "{params.start} {log.case:q} --mesh {input.mesh:q} --outcome {output:q} "
        "--output {params.run:q} --stopped-output {params.stopped:q} > {log.text:q} 2>&1"


rule accept:
    """Put a converged run in place. Fails if it stopped short, and stopped.nc has its iterations."""
    input:
        proven("run", "runs/{run}/run.nc"),
        outcome=f"{RESULTS}/runs/{{run}}/outcome.json",
    output:
        f"{RESULTS}/runs/{{run}}/run.nc",
    log:
        f"{LOGS}/accepted/{{run}}.log",
    benchmark:
        f"{LOGS}/benchmarks/accept/{{run}}.tsv"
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
            ["--stopped", stopped_file(w)] if planned_run(w).experiment.keep_stopped else []
        ),
    shell:
        "ADAREG_OWN_JOB=1 adareg accept {input.outcome:q} {params.stopped:q} "
        "--output {output:q} 2> {log:q}"
