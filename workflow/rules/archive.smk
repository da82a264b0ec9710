# Publishing, verifying and bundling the active study.


rule publish:
    """Replace the study's folder under results/published/."""
    input:
        products(ACTIVE),
    log:
        f"results/{ACTIVE}/logs/publish.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=need("publish", "memory"),
        runtime=need("publish", "runtime"),
    params:
        published=PUBLISHED,
    script:
        "../scripts/publish.py"


rule verify:
    """Compare this run with the published one."""
    input:
        metrics=f"results/{ACTIVE}/metrics.nc",
    log:
        f"results/{ACTIVE}/logs/verify.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=need("verify", "memory"),
        runtime=need("verify", "runtime"),
    params:
        published=lambda _: published_folder(),
    script:
        "../scripts/verify.py"


rule redraw:
    """Draw the published figures and tables again, with no computing."""
    input:
        metrics=lambda _: f"{published_folder()}/metrics.nc",
    output:
        folder=directory(f"results/{ACTIVE}/redrawn"),
    log:
        f"results/{ACTIVE}/logs/redraw.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=need("redraw", "memory"),
        runtime=need("redraw", "runtime"),
    params:
        code=source_digest("stablefit_study.figures", "stablefit_study.tables"),
    script:
        "../scripts/redraw.py"


rule archive:
    """One bundle with the source, the config and the results, described as an RO-Crate."""
    input:
        products=products(ACTIVE),
        source=source_files(ROOT),
        records=lambda _: archived_records(),
    output:
        bundle=f"results/{ACTIVE}/stablefit-{ACTIVE}.zip",
    log:
        f"results/{ACTIVE}/logs/archive.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=need("archive", "memory"),
        runtime=need("archive", "runtime"),
    params:
        root=lambda _: str(ROOT),
        settings=STUDIES[ACTIVE].config,
    script:
        "../scripts/archive.py"
