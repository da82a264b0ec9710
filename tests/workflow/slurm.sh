#!/usr/bin/env bash
# Runs the smoke study on a Slurm cluster of two nodes with accounting, all on loopback. The queue
# holds three jobs, and one node is stopped while it works. slurm_checks.py then judges the run.
# Needs root, the Debian packages that .ci/run lists, and the study's environment on the PATH.
set -euo pipefail
root=$(realpath "$(dirname "$0")/../..")

# Snakemake's executor drops SLURM_CONF, so the file has to be in Slurm's default place.
conf=/etc/slurm/slurm.conf
if [[ -e $conf ]]; then
    echo "$conf exists, so this machine has a Slurm of its own. Leaving it alone." >&2
    exit 1
fi

work=$(mktemp --directory)
declare -A started
order=()
start() { # a name, then the command
    "${@:2}" >"$work/$1.log" 2>&1 &
    started[$1]=$!
    order=("$1" "${order[@]}")
}
end() {
    kill "${started[$1]}" 2>/dev/null || true
    wait "${started[$1]}" 2>/dev/null || true
    started[$1]=
}
stop() {
    status=$?
    ((status == 0)) || tail --lines 25 "$work"/*.log >&2 || true
    [[ -z ${started[slurmctld]:-} ]] || timeout 10 scancel --partition smoke 2>/dev/null || true
    for name in "${order[@]}"; do
        [[ -z ${started[$name]} ]] || end "$name"
    done
    # The stopped node can leave its job behind.
    find /proc/[0-9]*/cwd -maxdepth 0 -lname "$work/*" 2>/dev/null | cut -d / -f 3 |
        xargs --no-run-if-empty kill -KILL 2>/dev/null || true
    rm --recursive --force "$conf" "$work"
}
trap stop EXIT
await() { # seconds, then a condition
    timeout "$1" bash -c "until $2; do sleep 0.5; done" >/dev/null 2>&1 ||
        { echo "Gave up waiting for: $2" >&2 && exit 1; }
}

chmod 755 "$work"
password=$(python -c "import secrets; print(secrets.token_hex())")
mkdir --parents "$work"/{state,spool} "$(dirname "$conf")"
cat >"$conf" <<CONF
ClusterName=smoke
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket=$work/munge.socket
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool/%n
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
KillWait=2
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=127.0.0.1
AccountingStoragePass=$work/munge.socket
AccountingStorageEnforce=limits
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=1
NodeName=first NodeHostname=localhost NodeAddr=127.0.0.1 Port=17001 CPUs=2 RealMemory=4000
NodeName=second NodeHostname=localhost NodeAddr=127.0.0.1 Port=17002 CPUs=2 RealMemory=4000
PartitionName=smoke Nodes=first,second Default=YES LLN=YES State=UP
CONF
install --mode 600 /dev/stdin "$work/slurmdbd.conf" <<CONF
DbdHost=localhost
DbdAddr=127.0.0.1
CommunicationParameters=NoInAddrAny
AuthInfo=socket=$work/munge.socket
SlurmUser=root
PidFile=$work/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StoragePort=17003
StorageUser=slurm
StoragePass=$password
CONF

mungekey --create --keyfile "$work/munge.key"
start munge munged --foreground --force --key-file "$work/munge.key" \
    --socket "$work/munge.socket" --pid-file "$work/munge.pid" --seed-file "$work/munge.seed"
database=(--no-defaults --user=root --datadir="$work/database")
mariadb-install-db "${database[@]}" --skip-test-db >"$work/database.log" 2>&1
start mariadb mariadbd "${database[@]}" --bind-address=127.0.0.1 --port=17003 \
    --socket="$work/mariadb.socket" --pid-file="$work/mariadb.pid" --innodb-flush-log-at-trx-commit=0
await 60 "[[ -S $work/munge.socket ]] && mariadb-admin --no-defaults --socket=$work/mariadb.socket ping"
mariadb --no-defaults --socket="$work/mariadb.socket" \
    --execute "GRANT ALL ON slurm_acct_db.* TO slurm@localhost IDENTIFIED BY '$password'"
start slurmdbd env SLURM_CONF="$work/slurm.conf" slurmdbd -D
await 60 "sacctmgr list cluster"
for change in "add cluster smoke" "add account study" "add user root account=study" \
    "modify user root where account=study set MaxSubmitJobs=3"; do
    # shellcheck disable=SC2086
    sacctmgr --immediate $change >>"$work/accounts.log"
done
start slurmctld slurmctld -D
for node in first second; do start "$node" slurmd -D -N "$node"; done
await 60 "sinfo --noheader --format '%T %D' | grep 'idle 2'"
python "$root/tests/workflow/slurm_checks.py" listeners "${started[@]}"

study=(snakemake --snakefile "$root/Snakefile" --configfile "$root/config/smoke.yaml")
start local "${study[@]}" --cores 1 --directory "$work/local" results/smoke/metrics.nc
start cluster timeout 600 "${study[@]}" --directory "$work/cluster" \
    --profile "$root/workflow/profiles/slurm" --default-resources slurm_account=study \
    --slurm-init-seconds-before-status-checks 2 --seconds-between-status-checks 2

# Once the queue has refused a job, stop the second node in the middle of a step.
await 300 "[[ -s $work/cluster/.snakemake/refusals.log ]] &&
    squeue --steps --noheader --nodelist second --format %i | grep '\.0$'"
scontrol update NodeName=second State=DOWN Reason=proof
await 60 "! squeue --noheader --nodelist second | grep ."
end second

for name in local cluster; do
    wait "${started[$name]}"
    started[$name]=
done
python "$root/tests/workflow/slurm_checks.py" study "$work" 2>"$work/verdict.log"
