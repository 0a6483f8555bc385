# Sourced by init, with the guest's root at /root: make it a small system, and start systemd.
. /exchange/settings.sh
PATH=/bin

# Nothing that the host has enabled may start here, and this is no container.
cd /root
rm -rf .dockerenv etc/fstab etc/systemd/system etc/udev/rules.d etc/modules-load.d \
    usr/lib/systemd/system/*.target.wants usr/lib/systemd/system-generators
mkdir -p etc/systemd/system etc/udev/rules.d etc/modules-load.d
echo 1ed100301ed100301ed100301ed10030 >etc/machine-id

# After `Guest.reboot`, what was written before is back, and what was enabled starts.
enabled=
if [ -e /exchange/written.tar ]; then
    tar -xf /exchange/written.tar --numeric-owner
    enabled=multi-user.target
    mkdir -p etc/systemd/system/sysinit.target.wants
    for unit in modules-load udevd udev-trigger; do
        ln -sf "/lib/systemd/system/systemd-$unit.service" etc/systemd/system/sysinit.target.wants
    done
fi

mount -t tmpfs -o mode=755 run /root/run
mkdir -p /root/run/guest /root/run/written "/root$checkout" "/root$LEDLOOM_CACHE"
mount -o move /exchange /root/run/guest
mount -o bind /memory/upper /root/run/written
share checkout "/root$checkout" cache=loose
share cache "/root$LEDLOOM_CACHE" cache=loose

cat >etc/systemd/system/guest.service <<UNIT
[Unit]
Wants=systemd-journald.service systemd-udevd.service $enabled
After=systemd-journald.service systemd-udevd.service
FailureAction=poweroff-immediate
[Service]
ExecStart=/bin/bash /run/guest/agent.sh
StandardOutput=journal+console
TasksMax=infinity
IgnoreSIGPIPE=no
UNIT
exec switch_root /root /lib/systemd/systemd --unit=guest.service
