rule figures:
    """Draw one model's results."""
    input:
        planned=planned("figures"),
        results=results(),
    output:
        report(
            directory("results/{study}/{model}/figures"),
            patterns=["{figure}.png"],
            caption="../report/figure.rst",
            category="{study}",
            subcategory="{model}",
            labels={"figure": "{figure}"},
        ),
    log:
        "results/.logs/{study}/{model}/figures.log",
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.minutes,
    params:
        plan=plan_file,
    shell:
        job("report.figures.draw:draw_model", "{output:q} {input.results:q}")


rule compare_models:
    """Draw a study's models side by side."""
    input:
        planned=planned("figures"),
        results=results("sweep", "thresholds"),
    output:
        report(
            directory("results/{study}/figures"),
            patterns=["{figure}.png"],
            caption="../report/figure.rst",
            category="{study}",
            subcategory="all models",
            labels={"figure": "{figure}"},
        ),
    log:
        "results/.logs/{study}/figures.log",
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.minutes,
    params:
        plan=plan_file,
    shell:
        job("report.figures.draw:draw_study", "{output:q} {input.results:q}")


rule report_page:
    """One page with a study's findings, and its tables as CSV and LaTeX."""
    input:
        planned=planned("report"),
        results=results(),
        figures=lambda wildcards: pipeline.figures(wildcards.study),
    output:
        page="results/{study}/report.html",
        tables=directory("results/{study}/tables"),
    log:
        "results/.logs/{study}/report.log",
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.minutes,
    params:
        plan=plan_file,
    shell:
        job("report.page:write_report", "{output:q} {input.results:q} {input.figures:q}")


rule claims:
    """Check published claims by computation."""
    input:
        planned=planned("claims"),
    output:
        page="results/claims.html",
        tables=multiext("results/claims", ".csv", ".tex"),
    log:
        "results/.logs/claims.log",
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.minutes,
    params:
        plan=plan_file,
    shell:
        job("report.claims:write_claims", "{output.page:q}")
