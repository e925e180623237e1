# The `include:` directive would drop the included default target.
workflow.include("workflow/Snakefile", overwrite_default_target=True)
