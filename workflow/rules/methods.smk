"""One rule for each stabiliser in the library's table, and one for the peers."""


for stabiliser, entry in STABILISERS.items():

    rule:
        name:
            stabiliser
        input:
            data=data_file,
            eb=BLOCK + "/eb.nc",
            stability=BLOCK + "/stability.nc",
        output:
            fits=BLOCK + "/{label}.nc",
        log:
            BLOCK_LOG + "/{label}.log",
        wildcard_constraints:
            label=stabiliser + r"\w*",
        params:
            cases=case_settings,
            settings=lambda w: STUDIES[w.study].stabilisers[w.label],
            code=source_digest("study.stabilise", entry.run.__module__.removeprefix("stablefit.")),
        resources:
            mem_mb=need(stabiliser, "memory"),
            runtime=need(stabiliser, "runtime"),
        conda:
            ENVIRONMENT
        script:
            "../scripts/stabilise.py"


rule peers:
    input:
        data=data_file,
        eb=BLOCK + "/eb.nc",
        stability=BLOCK + "/stability.nc",
    output:
        fits=BLOCK + "/peers.nc",
    log:
        BLOCK_LOG + "/peers.log",
    params:
        cases=case_settings,
        settings=lambda w: {"peers": spec(w)["peers"]},
        code=source_digest("study.peers", "models.reduction"),
    resources:
        mem_mb=need("peers", "memory"),
        runtime=need("peers", "runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/peers.py"
