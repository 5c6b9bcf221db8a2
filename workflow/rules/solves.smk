rule solve:
    """One adaptive solve. If it stops short the job fails, and its iterations go to stopped.nc."""
    input:
        mesh=lambda w: f"{RESULTS}/meshes/{planned_run(w).mesh}.nc",
    output:
        f"{RESULTS}/runs/{{run}}/run.nc",
    log:
        case=f"{RESULTS}/runs/{{run}}/case.yaml",
        text=f"{LOGS}/solves/{{run}}.log",
    priority: 2  # the long jobs first, so that short ones fill the end
    group:
        lambda w: "short_solves" if planned_run(w).is_short else None
    conda:
        ENVIRONMENT
    threads: lambda w: planned_run(w).experiment.ranks
    resources:
        mem_mb=solve_resource(short=1000, other=4000),
        runtime=solve_resource(short=5, other=60),
    params:
        case=lambda w: planned_run(w).case.to_json(),
        fingerprint=lambda w: PLAN.stage("solve") + PLAN.file(planned_run(w).case.target.file),
        stopped=lambda w, output: str(Path(output[0]).with_name("stopped.nc")),
    shell:
        "echo {params.case:q} > {log.case:q} && "
        "adareg solve {log.case:q} --mesh {input.mesh:q} --ranks {threads} --output {output:q} "
        "--stopped-output {params.stopped:q} > {log.text:q} 2>&1"
