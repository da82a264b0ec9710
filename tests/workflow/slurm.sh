#!/usr/bin/env bash
# Runs the smoke study on a one-node Slurm cluster on loopback, and compares it with a local run.
# Needs root, Debian's slurmctld, slurmd, slurm-client and munge, and the project's environment.
set -euo pipefail
root=$(realpath "$(dirname "$0")/../..")

# Snakemake's executor drops SLURM_CONF, so the file has to be in Slurm's default place.
conf=/etc/slurm/slurm.conf
if [[ -e $conf ]]; then
    echo "$conf exists, so this machine has a Slurm of its own. Leaving it alone." >&2
    exit 1
fi

work=$(mktemp --directory)
daemons=()
stop() {
    status=$?
    ((status == 0)) || tail --lines 40 "$work"/*.log >&2 || true
    timeout 10 scancel --partition smoke 2>/dev/null || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait || true
    rm --recursive --force "$conf" "$work"
}
trap stop EXIT

chmod 755 "$work"
mkdir "$work"/{state,spool}
mungekey --create --keyfile "$work/munge.key"
munged --foreground --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
    --pid-file "$work/munge.pid" --seed-file "$work/munge.seed" >"$work/munge.log" 2>&1 &
daemons+=($!)

cat >"$conf" <<CONF
ClusterName=smoke
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket=$work/munge.socket
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=smoke Nodes=localhost State=UP
CONF
until [[ -S $work/munge.socket ]]; do kill -0 "${daemons[0]}" && sleep 0.2 || exit 1; done
slurmctld -D >"$work/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N localhost >"$work/slurmd.log" 2>&1 &
daemons+=($!)
timeout 60 bash -c 'until sinfo --noheader --format %T | grep --quiet idle; do sleep 1; done'

study=(snakemake --snakefile "$root/Snakefile" --configfile "$root/config/smoke.yaml")
"${study[@]}" --directory "$work/local" --cores 2 >"$work/local.log" 2>&1
timeout 400 "${study[@]}" --directory "$work/cluster" --profile "$root/workflow/profiles/slurm" \
    --slurm-status-command squeue --slurm-no-account --slurm-init-seconds-before-status-checks 2 \
    --seconds-between-status-checks 2 --retries 0 \
    --default-resources slurm_partition=smoke >"$work/cluster.log" 2>&1

submitted=$(squeue --noheader --states COMPLETED | wc --lines)
python - "$work" "$submitted" <<'PYTHON'
import sys

import xarray as xr

local, cluster = (
    xr.load_dataset(f"{sys.argv[1]}/{place}/results/smoke/metrics.nc")
    for place in ("local", "cluster")
)
xr.testing.assert_identical(local, cluster)
# Five for each of the two blocks, and one for the figures and tables.
assert int(sys.argv[2]) == 11, f"{sys.argv[2]} submissions"
print("Slurm ran the smoke study in 11 submissions, and every value equals the local run's.")
PYTHON
