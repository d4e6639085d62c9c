#!/usr/bin/env bash
# One Ray cluster over a SLURM job. Activate edgepad's environment, then:
#   sbatch examples/slurm-ray.sh loaded --drops 1000000 --out runs/night
# The arguments are those of `edgepad run`. A requeued job resumes by itself, and --no-kill lets it outlive a node.
#SBATCH --job-name=edgepad
#SBATCH --nodes=4
#SBATCH --cpus-per-task=32
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append
#SBATCH --signal=B:TERM@60
exec edgepad run "$@" --address slurm
