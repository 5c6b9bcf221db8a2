rule mesh:
    """Generate or convert a starting mesh. Runs with the same domain share it."""
    input:
        proven("mesh", "meshes/{mesh}.nc"),
    output:
        f"{RESULTS}/meshes/{{mesh}}.nc",
    log:
        case=f"{LOGS}/meshes/{{mesh}}.yaml",
        text=f"{LOGS}/meshes/{{mesh}}.log",
    benchmark:
        f"{LOGS}/benchmarks/mesh/{{mesh}}.tsv"
    priority: 5
    retries: 0
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(10),
    params:
        domain=untracked(lambda w: BUILD.to_echo(PLAN.meshes[w.mesh])),
        fingerprint=lambda w: PLAN.code_of_mesh(w.mesh),
    shell:
        "echo domain: {params.domain:q} > {log.case:q} && "
        "ADAREG_OWN_JOB=1 adareg mesh {log.case:q} --output {output:q} 2> {log.text:q}"
