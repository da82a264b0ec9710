# Empirical Bayes on every run, and the test of its stability.


rule fit_eb:
    input:
        data=data_file,
    output:
        eb="results/{study}/blocks/{scenario}/{block}/eb.nc",
    log:
        "results/{study}/logs/{scenario}/{block}/fit_eb.log",
    priority: PREPARING
    conda:
        ENVIRONMENT
    resources:
        mem_mb=need("fit_eb", "memory"),
        runtime=need("fit_eb", "runtime"),
    params:
        settings=lambda w: spec(w)["estimator"],
        code=lazily(code, "fit_eb"),
    script:
        "../scripts/fit_eb.py"


rule test_stability:
    input:
        eb="results/{study}/blocks/{scenario}/{block}/eb.nc",
    output:
        stability="results/{study}/blocks/{scenario}/{block}/stability.nc",
    log:
        "results/{study}/logs/{scenario}/{block}/test_stability.log",
    priority: PREPARING
    conda:
        ENVIRONMENT
    resources:
        mem_mb=need("test_stability", "memory"),
        runtime=need("test_stability", "runtime"),
    params:
        settings={"radius": 1},
        code=lazily(code, "test_stability"),
    script:
        "../scripts/test_stability.py"
