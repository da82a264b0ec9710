# One rule for each stabiliser in the library's table, and one for the peers.


for stabiliser, entry in STABILISERS.items():

    rule:
        name:
            stabiliser
        input:
            data=data_file,
            eb="results/{study}/blocks/{scenario}/{block}/eb.nc",
            stability="results/{study}/blocks/{scenario}/{block}/stability.nc",
        output:
            fits="results/{study}/blocks/{scenario}/{block}/{label}.nc",
        log:
            "results/{study}/logs/{scenario}/{block}/{label}.log",
        wildcard_constraints:
            label=labels_of(stabiliser),
        priority: longest_first(stabiliser)
        conda:
            ENVIRONMENT
        resources:
            mem_mb=need(stabiliser, "memory"),
            runtime=need(stabiliser, "runtime"),
        params:
            cases=case_settings,
            settings=lambda w: STUDIES[w.study].stabilisers[w.label],
            code=source_digest("stablefit_study.stages.stabilise", entry.run.__module__),
        script:
            "../scripts/stabilise.py"


rule peers:
    input:
        data=data_file,
        eb="results/{study}/blocks/{scenario}/{block}/eb.nc",
        stability="results/{study}/blocks/{scenario}/{block}/stability.nc",
    output:
        fits="results/{study}/blocks/{scenario}/{block}/peers.nc",
    log:
        "results/{study}/logs/{scenario}/{block}/peers.log",
    priority: longest_first("peers")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=need("peers", "memory"),
        runtime=need("peers", "runtime"),
    params:
        cases=case_settings,
        settings=lambda w: {"peers": spec(w)["peers"]},
        code=source_digest("stablefit_study.peers"),
    script:
        "../scripts/peers.py"
