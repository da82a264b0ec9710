"""Each block's data: simulated, or cut from a measured record."""


rule simulate:
    output:
        data=BLOCK + "/simulated.nc",
    log:
        BLOCK_LOG + "/simulate.log",
    params:
        settings=lambda w: {"seed": STUDIES[w.study].config["seed"], "system": spec(w)["system"]},
        code=source_digest("study.simulate"),
    resources:
        mem_mb=need("simulate", "memory"),
        runtime=need("simulate", "runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/simulate.py"


rule read_record:
    input:
        record=lambda w: record_file(w.study, spec(w)["record"]),
    output:
        data=BLOCK + "/measured.nc",
    log:
        BLOCK_LOG + "/read_record.log",
    params:
        settings=lambda w: portable(spec(w)["record"]),
        code=source_digest("study.windows", "records"),
    resources:
        mem_mb=need("read_record", "memory"),
        runtime=need("read_record", "runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/read_record.py"


rule download:
    output:
        record="results/downloads/{sha256}/{name}",
    log:
        "results/downloads/{sha256}.{name}.log",
    localrule: True
    params:
        url=record_url,
    resources:
        mem_mb=need("download", "memory"),
        runtime=need("download", "runtime"),
    conda:
        ENVIRONMENT
    script:
        "../scripts/download.py"
