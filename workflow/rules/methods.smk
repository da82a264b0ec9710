# One rule for each stabiliser in the library's table, and one for the peers.


for stabiliser in STABILISERS:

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
            code=lambda w: stabiliser_code(STUDIES[w.study].stabilisers[w.label]["type"]),
        script:
            "../scripts/stabilise.py"


rule peers:
    input:
        data=data_file,
        eb="results/{study}/blocks/{scenario}/{block}/eb.nc",
        stability="results/{study}/blocks/{scenario}/{block}/stability.nc",
    output:
        fits="results/{study}/blocks/{scenario}/{block}/peers-{module}.nc",
    log:
        "results/{study}/logs/{scenario}/{block}/peers-{module}.log",
    priority: longest_first("peers")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=need("peers", "memory"),
        runtime=need("peers", "runtime"),
    params:
        cases=peer_cases,
        settings=peer_settings,
        code=lambda w: peer_code(w.module),
    script:
        "../scripts/peers.py"
