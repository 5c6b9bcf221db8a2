rule figure:
    """One figure, as PDF and PNG."""
    input:
        proven("figure", "figures/{figure}.png"),
        runs=timeless("figure", lambda w: PLAN.run_files(planned_figure(w).runs)),
        spectra=timeless("figure", lambda w: PLAN.figure_spectra(w.figure)),
    output:
        report(
            f"{RESULTS}/figures/{{figure}}.png",
            caption="../report/figure.rst",
            category="Figures",
            labels={"figure": "{figure}"},
        ),
        f"{RESULTS}/figures/{{figure}}.pdf",
    log:
        f"{LOGS}/figures/{{figure}}.log",
    benchmark:
        f"{LOGS}/benchmarks/figure/{{figure}}.tsv"
    group:
        lambda w: BUILD.group("figures", planned_figure(w).runs)
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(10),
    params:
        settings=lambda w: planned_figure(w).spec,
        caption=untracked(BUILD.caption),
        runs=lambda w: PLACED.run_arguments(planned_figure(w).runs),
        receipt=receipt("figure"),
        fingerprint=PLAN.code("plot"),
    shell:
        "printf '%s\\0' {params.runs:q} --spectra {input.spectra:q} > {log:q}.arguments && "
        "ADAREG_OWN_JOB=1 adareg figure {params.settings:q} --arguments {log:q}.arguments "
        "--output {output:q} --receipt {params.receipt:q} 2> {log:q}"


rule video:
    """A frame for each iteration of a run."""
    input:
        proven("video", "videos/{run}.mp4"),
        timeless("video", lambda w: [PLAN.run_file(w.run)]),
    output:
        f"{RESULTS}/videos/{{run}}.mp4",
    log:
        f"{LOGS}/videos/{{run}}.log",
    benchmark:
        f"{LOGS}/benchmarks/video/{{run}}.tsv"
    priority: 1
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(20),
    params:
        receipt=receipt("video"),
        fingerprint=PLAN.code("plot"),
    shell:
        "ADAREG_OWN_JOB=1 adareg video {input:q} --output {output:q} "
        "--receipt {params.receipt:q} 2> {log:q}"
