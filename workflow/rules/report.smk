WITH_ORDERS = "|".join(PLAN.with_orders) or "(?!)"


rule table:
    """Work, cost and conditioning of the runs in a comparison figure."""
    input:
        proven("table", "tables/{figure}.csv"),
        runs=timeless("table", lambda w: PLAN.run_files(planned_figure(w).runs)),
        spectra=timeless("table", lambda w: PLAN.spectrum_files(planned_figure(w).runs)),
    output:
        csv=f"{RESULTS}/tables/{{figure}}.csv",
    log:
        f"{LOGS}/tables/{{figure}}.log",
    benchmark:
        f"{LOGS}/benchmarks/table/{{figure}}.tsv"
    wildcard_constraints:
        figure=f"(?!({WITH_ORDERS})[.])[^/]+",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(10),
    params:
        runs=table_arguments,
        receipt=receipt("table"),
        fingerprint=PLAN.code("report"),
    shell:
        "printf '%s\\0' {params.runs:q} --spectra {input.spectra:q} > {log:q}.arguments && "
        "ADAREG_OWN_JOB=1 adareg table --arguments {log:q}.arguments "
        "--output {output.csv:q} --receipt {params.receipt:q} 2> {log:q}"


use rule table as runs_table with:
    input:
        proven("table", "runs.csv"),
        runs=timeless("runs_table", lambda w: PLAN.run_files(PLAN.default_runs)),
        spectra=timeless("runs_table", lambda w: PLAN.spectrum_files(PLAN.default_runs)),
    output:
        csv=f"{RESULTS}/runs.csv",
        numbers=f"{RESULTS}/numbers.tex",
    log:
        f"{LOGS}/runs.log",
    benchmark:
        f"{LOGS}/benchmarks/runs_table/runs.tsv"
    params:
        runs=[f"--numbers={PLACED.results}/numbers.tex", *PLACED.run_arguments(PLAN.default_runs)],
        receipt=receipt("table"),
        fingerprint=PLAN.code("report"),


# As CSV and as LaTeX: the orders of the kind `convergence`, and the kind `table`.
use rule table as orders with:
    input:
        proven("orders", "tables/{figure}.csv"),
        runs=timeless("orders", lambda w: PLAN.run_files(planned_figure(w).runs)),
        spectra=timeless("orders", lambda w: PLAN.figure_spectra(w.figure)),
    output:
        csv=f"{RESULTS}/tables/{{figure}}.csv",
        tex=f"{RESULTS}/tables/{{figure}}.tex",
    benchmark:
        f"{LOGS}/benchmarks/orders/{{figure}}.tsv"
    wildcard_constraints:
        figure=WITH_ORDERS,
    params:
        runs=table_arguments,
        receipt=receipt("orders"),
        fingerprint=PLAN.code("report"),


rule claims:
    """The published numbers beside the computed ones."""
    input:
        proven("claims", "claims.csv"),
        runs=timeless("claims", lambda w: PLAN.run_files(PLAN.claimed)),
        spectra=timeless("claims", lambda w: PLAN.spectrum_files(PLAN.claimed)),
    output:
        csv=report(f"{RESULTS}/claims.csv", caption="../report/claims.rst", category="Claims"),
        macros=f"{RESULTS}/claims.tex",
        table=f"{RESULTS}/claims_table.tex",
    log:
        f"{LOGS}/claims.log",
    benchmark:
        f"{LOGS}/benchmarks/claims/claims.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(10),
    params:
        runs=PLACED.run_arguments(PLAN.claimed),
        folder=subpath(output.csv, parent=True),
        published=untracked(lambda w: PLAN.claims_file),
        receipt=receipt("claims"),
        fingerprint=PLAN.code("report") + PLAN.claims_digest,
    shell:
        "ADAREG_OWN_JOB=1 adareg claims {params.published:q} {params.runs:q} "
        "--spectra {input.spectra:q} --output {params.folder:q} "
        "--receipt {params.receipt:q} 2> {log:q}"


rule page:
    """index.html, which shows everything and needs no network."""
    input:
        proven("page", "index.html"),
        PLAN.outputs(PLAN.default_experiments),
        f"{RESULTS}/runs.csv",
        [f"{RESULTS}/claims.csv"] if PLAN.claims_file else [],
    output:
        f"{RESULTS}/index.html",
    log:
        contents=f"{LOGS}/page.json",
        text=f"{LOGS}/page.log",
    benchmark:
        f"{LOGS}/benchmarks/page/page.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=doubling(5),
    params:
        contents=lambda w: BUILD.page_contents(),
        receipt=receipt("page"),
        fingerprint=PLAN.code("report"),
    shell:
        "echo {params.contents:q} > {log.contents:q} && "
        "ADAREG_OWN_JOB=1 adareg page {log.contents:q} --output {output:q} "
        "--receipt {params.receipt:q} 2> {log.text:q}"
