#!/usr/bin/env bash
# One Ray cluster over a SLURM allocation. Activate edgepad's environment, then:
#   sbatch examples/slurm-ray.sh loaded --drops 1000000 --out runs/night
# The arguments are those of `edgepad run`. A requeued job resumes by itself.
#SBATCH --job-name=edgepad
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --signal=B:TERM@60
set -euo pipefail

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
address="${nodes[0]}:$((20000 + SLURM_JOB_ID % 10000))"
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=none:
start=(ray start --block --disable-usage-stats --num-cpus="$SLURM_CPUS_PER_TASK")
step=(srun --overlap --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK")

# Without this file in its home folder, Ray's head asks cloud metadata addresses where it runs.
head_home=$(mktemp -d)
echo '{}' >"$head_home/ray_bootstrap_config.yaml"
"${step[@]}" --nodelist="${nodes[0]}" env HOME="$head_home" "${start[@]}" --head --port="${address##*:}" \
  --include-dashboard=false &
timeout 300 bash -c 'until ray health-check --address "$0" 2>/dev/null; do sleep 2; done' "$address"
for node in "${nodes[@]:1}"; do
  "${step[@]}" --nodelist="$node" "${start[@]}" --address="$address" &
done

# exec, so that SLURM's warning reaches edgepad, which stores what is done. Nodes are used as they join.
exec edgepad run "$@" --address "$address"
