rule spectrum:
    """Extreme eigenvalues by SLEPc, from the meshes and α_h that a run stored."""
    input:
        proven("spectrum", "spectra/{run}.nc"),
        timeless("spectrum", lambda w: [PLAN.run_file(w.run)]),
    output:
        f"{RESULTS}/spectra/{{run}}.nc",
    log:
        case=f"{LOGS}/spectra/{{run}}.yaml",
        text=f"{LOGS}/spectra/{{run}}.log",
    benchmark:
        f"{LOGS}/benchmarks/spectrum/{{run}}.tsv"
    priority: long_first(1)
    group:
        lambda w: BUILD.group("spectra", w.run.split("__")[:1])
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=solve_resource(short=1000, other=4000),
        runtime=solve_resource(short=10, other=60),
    params:
        case=untracked(lambda w: BUILD.to_echo(planned_run(w).case)),
        iterations=lambda w: planned_run(w).spectrum_iterations,
        fingerprint=PLAN.code("spectrum"),
    shell:
        "echo {params.case:q} > {log.case:q} && "
        "ADAREG_OWN_JOB=1 adareg spectrum {input:q} --case {log.case:q} "
        "--iterations {params.iterations} --output {output:q} 2> {log.text:q}"
