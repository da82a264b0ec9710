"""Empirical Bayes on every run, and the test of its stability."""


rule fit_eb:
    input:
        data=data_file,
    output:
        eb=BLOCK + "/eb.nc",
    log:
        BLOCK_LOG + "/fit_eb.log",
    params:
        settings=lambda w: spec(w)["estimator"],
        code=source_digest("study.empirical"),
    resources:
        mem_mb=need("fit_eb", "memory"),
        runtime=need("fit_eb", "runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/fit_eb.py"


rule test_stability:
    input:
        eb=BLOCK + "/eb.nc",
    output:
        stability=BLOCK + "/stability.nc",
    log:
        BLOCK_LOG + "/test_stability.log",
    params:
        code=source_digest("study.empirical"),
    resources:
        mem_mb=need("test_stability", "memory"),
        runtime=need("test_stability", "runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/test_stability.py"
