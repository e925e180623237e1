rule thresholds:
    """R0, the critical vaccination, equilibria and their stability in every cell."""
    input:
        planned=work("planned"),
        # So that it does not start ahead of the chunks, but fills the time of their merge.
        compiled=ancient(planned("sweep", "compiled")),
    output:
        temp(work("result.nc")),
    log:
        work("log"),
    wildcard_constraints:
        stage="thresholds",
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.minutes,
    params:
        plan=plan_file,
    shell:
        job("study.analyses:thresholds", "{output:q}")


rule elasticity:
    """Normalised sensitivity indices at the study's fixed values."""
    input:
        planned=work("planned"),
        compiled=planned("sweep", "compiled"),
    output:
        temp(work("result.nc")),
    log:
        work("log"),
    wildcard_constraints:
        stage="elasticity",
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.minutes,
    params:
        plan=plan_file,
    shell:
        job("study.analyses:elasticity", "{output:q}")


rule sensitivity:
    """Sobol indices, Morris screening or partial rank correlation, from a solved sample."""
    input:
        planned=work("planned"),
        samples="results/{study}/{model}/{stage}_samples.nc",
    output:
        temp(work("result.nc")),
    log:
        work("log"),
    wildcard_constraints:
        stage="sobol|morris|prcc",
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.minutes,
    params:
        plan=plan_file,
    shell:
        job("study.analyses:sensitivity", "{output:q} {input.samples:q}")


rule compare_methods:
    """The papers' methods against the accurate solver."""
    input:
        planned=work("planned"),
        compiled=planned("sweep", "compiled"),
    output:
        temp(work("result.nc")),
    log:
        work("log"),
    wildcard_constraints:
        stage="methods",
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.minutes,
    params:
        plan=plan_file,
    shell:
        job("study.analyses:methods", "{output:q}")


rule summarise:
    """The outcomes of all of a study's models."""
    input:
        planned=work("planned"),
        results=results("sweep", "thresholds"),
    output:
        netcdf=temp(work("result.nc")),
        table=temp(work("result.csv")),
    log:
        work("log"),
    wildcard_constraints:
        stage="summary",
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.minutes,
    params:
        plan=plan_file,
    shell:
        job("study.summary:summarise", "{output:q} {input.results:q}")
