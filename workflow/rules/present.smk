# Figures and tables, which read a study's metrics and nothing else, and the further targets.


for name in FIGURES:

    rule:
        name:
            f"figures_{name}"
        input:
            metrics="results/{study}/metrics.nc",
        output:
            [captioned(path, "Figures") for path in figure_files("{study}", name, "png")],
            figure_files("{study}", name, "pdf"),
        log:
            f"results/{{study}}/logs/figures_{name}.log",
        priority: 1  # they take longer than the tables
        conda:
            ENVIRONMENT
        resources:
            mem_mb=need("present", "memory"),
            runtime=need("present", "runtime"),
        params:
            report=name,
            code=lazily(report_code, "figures", [name]),
        script:
            "../scripts/figures.py"


for name in TABLES:

    rule:
        name:
            f"tables_{name}"
        input:
            metrics="results/{study}/metrics.nc",
        output:
            [captioned(path, "Tables") for path in table_files("{study}", name, "csv")],
            table_files("{study}", name, "md"),
            table_files("{study}", name, "tex"),
        log:
            f"results/{{study}}/logs/tables_{name}.log",
        conda:
            ENVIRONMENT
        resources:
            mem_mb=need("present", "memory"),
            runtime=need("present", "runtime"),
        params:
            report=name,
            code=lazily(report_code, "tables", [name]),
        script:
            "../scripts/tables.py"


rule draw_run:
    """One run of the main scenario on its own, such as results/paper/runs/123.png."""
    input:
        metrics="results/{study}/blocks/main/{run}-{run}/metrics.nc",
    output:
        figure="results/{study}/runs/{run}.png",
    log:
        "results/{study}/logs/run_{run}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=need("draw_run", "memory"),
        runtime=need("draw_run", "runtime"),
    params:
        code=lazily(code, "draw_run"),
    script:
        "../scripts/draw_run.py"


for target in TARGETS:

    rule:
        name:
            target
        input:
            target_products(target),
