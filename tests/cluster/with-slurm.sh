#!/usr/bin/env bash
# Run a command beside a throwaway one-node Slurm.
set -euo pipefail
slurm=$(dirname "$0")/local-slurm.sh
folder=$(mktemp -d /tmp/slurm.XXXXXX)
chmod 755 "$folder"
trap '"$slurm" stop "$folder"; rm -rf "$folder"' EXIT
"$slurm" install
"$slurm" start "$folder"
source "$folder/env.sh"
"$@"
