#!/bin/sh
# Runs the tests marked `slurm` against a real one-node SLURM that listens on loopback.
# Installs it with apt if it is absent, keeps its state in a scratch folder, and stops it after.
# Needs root, or sudo. Arguments go to pytest.
set -eu
PYTHON=${PYTHON:-python3}
script=$(realpath "$0")
case $PYTHON in /*) ;; */*) PYTHON=$PWD/$PYTHON ;; esac
PATH=$PATH:/usr/sbin:/sbin

if [ "$(id -u)" -ne 0 ]; then
    exec sudo env "PATH=$PATH" "PYTHON=$PYTHON" PYTHONDONTWRITEBYTECODE=1 sh "$script" "$@"
fi

for program in slurmctld slurmd sbatch munged; do
    if ! command -v $program >/dev/null; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
            slurmctld slurmd slurm-client munge
    fi
done

# SLURM listens on the address of the host's name. If that is not loopback, take another name in a
# namespace of our own.
node=$(hostname -s)
address=$("$PYTHON" -c 'import socket; print(socket.gethostbyname(socket.gethostname()))' || true)
case $address in
127.*) ;;
*)
    [ "$node" != localhost ] || { echo "localhost is not a loopback address" >&2; exit 1; }
    export PYTHON
    exec unshare --uts sh -c 'hostname localhost && exec sh "$@"' sh "$script" "$@"
    ;;
esac

state=$(mktemp -d)
chmod 755 "$state"
mkdir "$state/controller" "$state/spool"
export SLURM_CONF="$state/slurm.conf"

stop() {
    status=$?
    trap '' INT TERM
    [ $status -eq 0 ] || tail -n 20 "$state"/*.log >&2 || true
    timeout 10 scancel --partition=test 2>/dev/null || true
    for _ in $(seq 20); do
        [ -n "$(timeout 5 squeue -h 2>/dev/null)" ] || break
        sleep 1
    done
    for daemon in slurmd slurmctld munged; do
        pid=$(cat "$state/$daemon.pid" 2>/dev/null) || continue
        kill "$pid" 2>/dev/null || continue
        for _ in $(seq 50); do
            kill -0 "$pid" 2>/dev/null || break
            sleep 0.2
        done
    done
    rm -rf "$state"
    exit $status
}
trap stop EXIT
trap 'exit 130' INT TERM

free_port() {
    "$PYTHON" -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
}

cat >"$SLURM_CONF" <<CONF
ClusterName=ectopy
SlurmctldHost=$node($address)
SlurmctldPort=$(free_port)
SlurmdPort=$(free_port)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
SlurmctldLogFile=$state/slurmctld.log
SlurmdLogFile=$state/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
KillWait=5
NodeName=$node NodeAddr=$address CPUs=2 RealMemory=16000
PartitionName=test Nodes=$node Default=YES MaxTime=1-00:00:00 State=UP
CONF

(umask 077 && head -c 128 /dev/urandom >"$state/munge.key")
munged --force --key-file="$state/munge.key" --socket="$state/munge.socket" \
    --pid-file="$state/munged.pid" --log-file="$state/munged.log" --seed-file="$state/munged.seed"
slurmctld
slurmd -N "$node"

tries=0
until [ "$(sinfo -h -o %t 2>/dev/null)" = idle ]; do
    tries=$((tries + 1))
    [ $tries -le 60 ] || { echo "SLURM did not start" >&2; exit 1; }
    sleep 1
done

cd "$(dirname "$script")/../.."
ECTOPY_TEST_SLURM=$state "$PYTHON" -m pytest -m slurm -p no:cacheprovider tests/cluster "$@"
