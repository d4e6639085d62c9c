# A Ray cluster on machines of your own, for `ray up cluster.yaml`, run from the root of this checkout.
# Fill in the three addresses and the user, and make a token first: see docs/clusters.md.
cluster_name: edgepad

provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]

auth:
  ssh_user: YOUR_USER
  # The head sets the workers up over SSH. If it has no key of its own for that, name one to be copied to it:
  # ssh_private_key: ~/.ssh/cluster_key

# Both equal to the number of worker_ips.
min_workers: 2
max_workers: 2

file_mounts:
  ~/edgepad: .
  ~/.ray/auth_token: ~/.ray/auth_token
rsync_exclude: [.git, .venv, build, runs, __pycache__]

setup_commands:
  - chmod 600 ~/.ray/auth_token
  - test -d ~/edgepad-venv || python3 -m venv ~/edgepad-venv
  - cd ~/edgepad && ~/edgepad-venv/bin/pip install --quiet --constraint constraints.txt '.[cluster]'

# `ray up` gives the head a ~/ray_bootstrap_config.yaml, which keeps it from asking cloud metadata addresses.
# With Ray's second autoscaler, the last of the workers is never set up.
head_start_ray_commands:
  - ~/edgepad-venv/bin/ray stop
  - >-
    ulimit -n $(ulimit -Hn) && RAY_AUTH_MODE=token RAY_USAGE_STATS_REPORT_URL=none: RAY_enable_autoscaler_v2=0
    ~/edgepad-venv/bin/ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/edgepad-venv/bin/ray stop
  - >-
    ulimit -n $(ulimit -Hn) && RAY_AUTH_MODE=token ~/edgepad-venv/bin/ray start --address=$RAY_HEAD_IP:6379
    --disable-usage-stats
