rule compile:
    """Compile a model, and the solver if the cache lacks it."""
    input:
        planned=work("planned"),
    output:
        work("compiled"),
    log:
        work("compile.log"),
    wildcard_constraints:
        stage=RUNS,
    priority: 1
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.minutes,
    params:
        plan=plan_file,
    shell:
        job("study.chunks:compile_model", "{output:q}")


rule sample:
    """Draw the cells of a sensitivity analysis."""
    input:
        planned=work("planned"),
    output:
        temp(work("sample.npy")),
    log:
        work("sample.log"),
    wildcard_constraints:
        stage=RUNS,
    priority: 1
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.minutes,
    params:
        plan=plan_file,
    shell:
        job("study.analyses:sample", "{output:q}")


rule solve:
    """Solve one chunk of a grid or of a sample."""
    input:
        planned=work("planned"),
        compiled=rules.compile.output,
        sample=pipeline.sample,
    output:
        temp(work("{cells}-{chunk}.nc")),
    log:
        work("solve/{cells}-{chunk}.log"),
    wildcard_constraints:
        stage=RUNS,
    priority: 1  # the analyses then fill the cores that a merge leaves idle
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.solve_minutes,
    params:
        plan=plan_file,
    shell:
        job("study.chunks:solve_chunk", "{output:q}")


rule merge:
    """Stream the chunks into one file, and measure its error."""
    input:
        planned=work("planned"),
        sample=pipeline.sample,
        chunks=chunks("{stage}"),
    output:
        temp(work("result.nc")),
    log:
        work("log"),
    wildcard_constraints:
        stage=RUNS,
    priority: 1
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.minutes,
    params:
        plan=plan_file,
    shell:
        job("study.gather:merge", "{output:q}")


rule link_parts:
    """Keep the chunks as the result, and measure its error."""
    input:
        planned=planned("sweep"),
        chunks=chunks("sweep"),
    output:
        directory("results/{study}/{model}/sweep.parts"),
    log:
        "results/.logs/{study}/{model}/parts.log",
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.minutes,
    params:
        plan=plan_file,
    shell:
        job("study.gather:link_parts", "{output:q} {input.planned:q}")
