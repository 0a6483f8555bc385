# Runs in the guest. Reads a job's name from the host, runs the job, and answers with its status.
set -e
. /run/guest/settings.sh
cd "$checkout"
modprobe --all uleds ledtrig-{timer,heartbeat,pattern,oneshot,default-on} i2c-dev fuse xhci-pci
ip link set lo up 2>/dev/null || busybox ip link set lo up
set +e

exec 3<>"$(echo /dev/vport*)"
echo ready >&3
while read -r name <&3; do
    job=/run/guest/$name
    # Pipes, because a command that opens /dev/stderr would truncate a file.
    # Busybox is linked statically, so an emulator starts it in a fraction of the time.
    exec 4> >(exec busybox cat >>"$job.stdout" 3>&-)
    copiers=$!
    exec 5> >(exec busybox cat >>"$job.stderr" 3>&- 4>&-)
    copiers+=" $!"
    busybox setsid /bin/bash "$job.sh" </dev/null >&4 2>&5 3>&- 4>&- 5>&-
    status=$?
    exec 4>&- 5>&-
    # A process left in the background may hold the pipes for ever, so this wait is bounded.
    for _ in {1..50}; do
        kill -0 $copiers 2>/dev/null || break
        read -rt 0.02 <&3
    done
    busybox sync
    echo "$status" >&3
done
