# Uses every core, and carries on from an interrupted run.
cores: all
rerun-incomplete: true
scheduler: greedy
