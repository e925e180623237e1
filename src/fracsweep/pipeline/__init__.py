"""What the Snakemake rules call: the configuration, each job's plan and resources, and the jobs."""
