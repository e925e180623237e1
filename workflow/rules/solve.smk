rule compile:
    """Compile a model, and the solver if the cache lacks it."""
    input:
        planned=WORK + "/planned",
    output:
        WORK + "/compiled",
    log:
        WORK + "/compile.log",
    wildcard_constraints:
        stage=RUNS,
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
        planned=WORK + "/planned",
    output:
        temp(WORK + "/sample.npy"),
    log:
        WORK + "/sample.log",
    wildcard_constraints:
        stage=RUNS,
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
        planned=WORK + "/planned",
        compiled=rules.compile.output,
        sample=pipeline.sample,
    output:
        temp(WORK + "/{cells}-{chunk}.nc"),
    log:
        WORK + "/solve/{cells}-{chunk}.log",
    wildcard_constraints:
        stage=RUNS,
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
        planned=WORK + "/planned",
        sample=pipeline.sample,
        chunks=chunks("{stage}"),
    output:
        temp(WORK + "/result.nc"),
    log:
        WORK + "/log",
    wildcard_constraints:
        stage=RUNS,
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
        LOGS + "/{study}/{model}/parts.log",
    threads: 1
    resources:
        mem_mb=pipeline.memory,
        runtime=pipeline.minutes,
    params:
        plan=plan_file,
    shell:
        job("study.gather:link_parts", "{output:q} {input.planned:q}")
