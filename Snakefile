# The paper's study by default. See docs/workflow.md for the other targets.


include: "workflow/Snakefile"


rule default:
    default_target: True
    input:
        rules.all.input,
