# Add your account and partition with, for example:
#   --default-resources slurm_account=epi slurm_partition=short
# Job arrays are left off: in the plugin, one failed task removes the outputs of all.
executor: slurm
jobs: 200
retries: 2
rerun-incomplete: true
keep-going: true
latency-wait: 60
scheduler: greedy
