#!/usr/bin/env bash
# Four web workers, one counter on their access log, and a block list in Redis.
# From the root of the repository:
#
#     REDIS_URL=redis://127.0.0.1:6379 pipelines/block_list.sh FOLDER
#
# FOLDER keeps the log and the counts. LIMIT, TICK and BIND replace the defaults below.
set -euo pipefail
: "${REDIS_URL:?name the Redis server}" "${1:?name a folder for the log and the counts}"
mkdir -p "$1"
touch "$1/access.log"

# The log has no text that a client chooses, so nobody can forge a line or spoil one.
gunicorn pipelines.block_list:app --workers 4 --preload --bind "${BIND:-127.0.0.1:8000}" \
    --access-logfile "$1/access.log" --access-logformat '%(h)s %(t)s %(s)s' --no-control-socket &
web=$!
trap 'kill "$web" 2>/dev/null || true; wait' EXIT

# Once gunicorn has stopped, tail does, and the counter stores its counts.
tail -n 0 -F --pid "$web" "$1/access.log" |
    beam-robust heavy-hitters - --live --pattern '^(?P<client>\S+) ' --key client \
        --at-least "${LIMIT:-600}" --window 1m --slide 5s --every "${TICK:-1s}" \
        --state "$1/counts" --format jsonl |
    python -m pipelines.block_list &
wait $!
