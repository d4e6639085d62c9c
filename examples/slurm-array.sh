#!/usr/bin/env bash
# One shard for each task of an array job, for sites where Ray cannot span nodes:
#   sbatch examples/slurm-array.sh runs/night loaded --drops 1000000
#   edgepad merge runs/night/shard-* --out runs/night/all
# After the folder come the arguments of `edgepad run`.
#SBATCH --job-name=edgepad
#SBATCH --array=0-15
#SBATCH --cpus-per-task=8
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:TERM@60
set -euo pipefail

shards=16 # the size of the array above; fixed here so that a single task can be submitted again
folder=$1
shift
exec edgepad run "$@" --shard "$SLURM_ARRAY_TASK_ID/$shards" --out "$folder/shard-$SLURM_ARRAY_TASK_ID"
