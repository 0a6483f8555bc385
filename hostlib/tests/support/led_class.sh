# What Linux's LED class does. `bash led_class.sh FOLDER` checks the LED in FOLDER, whose
# max_brightness is 255, and prints each difference. The kernel's LEDs and the mount's must both pass.
# With --netdev after FOLDER, it checks that trigger instead, on a veth pair that it makes.
cd "$1" || exit
export LC_ALL=C
PATIENCE_S=60
failures=0

# A pipe that stays empty. Waiting on it costs less than starting `sleep`.
exec 9<> <(:)

nap() { read -t "$1" <&9; }
fail() { echo "line ${BASH_LINENO[1]}: $*"; failures=$((failures + 1)); }
get() { value=; read -r value <"$1"; }
put() { printf "$2\n" >"$1" || fail "$1 refused $2"; }
has() { get "$1"; [ "$value" = "$2" ] || fail "$1 has '$value', not '$2'"; }
uses() { get trigger; [[ $value = *"[$1]"* ]] || fail "the trigger is not $1: $value"; }
refuses() {
    local said=$({ printf -- "$2\n" >"$1"; } 2>&1)
    [[ $said = *"${3:-Invalid argument}"* ]] || fail "$1 answered $2 with '$said'"
}
own_files() {
    local found=()
    for file in *; do
        case $file in
            brightness | max_brightness | trigger | uevent | power | device | subsystem | multi_*) ;;
            *) found+=("$file") ;;
        esac
    done
    [ "${found[*]}" = "$*" ] || fail "the trigger's files are '${found[*]}', not '$*'"
}
# The brightness comes to each of these values in turn.
shows() {
    local deadline=$((SECONDS + PATIENCE_S))
    for wanted; do
        until get brightness; [ "$value" = "$wanted" ]; do
            ((SECONDS < deadline)) || { fail "the brightness never came to $wanted"; return; }
            nap 0.005
        done
    done
}
# A shot is ignored until the one before has ended, so this keeps trying.
shoots() {
    local deadline=$((SECONDS + PATIENCE_S))
    until get brightness; [ "$value" = "$1" ]; do
        ((SECONDS < deadline)) || { fail "no shot brought the brightness to $1"; return; }
        put shot now; nap 0.005
    done
}
stays() {
    for _ in 1 2 3; do
        nap 0.1
        get brightness
        [ "$value" = "$1" ] || fail "the brightness went to $value from $1"
    done
}

if [ "$2" = --netdev ]; then
    put brightness 60; put trigger netdev; own_files device_name interval link rx tx
    has device_name ''; has link 0; has rx 0; has tx 0
    put interval 200; put interval 4; put interval 10001; has interval 200
    refuses interval x; refuses link -1; refuses device_name 123456789012345
    put link 0x2; has link 1; stays 0

    put device_name near; has device_name near; stays 0
    ip link add near type veth peer name far address 02:00:00:00:00:02
    ip address add 192.0.2.1/24 dev near
    ip link set near up; stays 0
    ip link set far up; shows 60
    put brightness 70; has brightness 70; uses netdev

    # These packets end at `far`.
    ip neighbour add 192.0.2.2 lladdr 02:00:00:00:00:02 dev near
    while sleep 0.1; do echo >/dev/udp/192.0.2.2/9; done 2>/dev/null &
    stays 70
    put rx 1; stays 70
    put tx 1; shows 0 70 0 70
    put link 0; shows 0 70 0 70
    put device_name far; put tx 0; shows 0 70 0 70
    kill $!; sleep 2; stays 0
    put link 1; shows 70
    ip link set near down; shows 0; stays 0
    ip link set near up; shows 70
    ip link delete near; shows 0
    put brightness 0; uses none; own_files
    exit $((failures > 0))
fi

put brightness +007; has brightness 7
put brightness 70000; has brightness 255
for bad in -1 0x10 ' 5' '5 ' '1 2' bright ''; do refuses brightness "$bad"; done
refuses brightness 99999999999999999999 'out of range'
refuses max_brightness 1 'Permission denied'
for bad in nil ' timer' Timer; do refuses trigger "$bad"; done
put trigger none; has brightness 255; own_files

# An open file keeps the value that it began with.
put brightness 123
exec 7<brightness
first=$(dd bs=1 count=1 status=none <&7)
put brightness 9
whole=$first$(cat <&7)
exec 7<&-
[ "$whole" = 123 ] || { echo "an open file gave $whole"; failures=$((failures + 1)); }

# The first heartbeat of an LED ignores its brightness. A write during one counts.
put brightness 40; put trigger heartbeat; uses heartbeat; own_files invert
shows 0 255 0
put brightness 50; uses heartbeat; shows 50 0
put invert 0x2; has invert 1
put brightness 0; uses none; own_files; stays 0

put trigger default-on; has brightness 255; own_files
put brightness 3; has brightness 3; uses default-on
put trigger none; has brightness 0

put brightness 60; put trigger timer; own_files delay_off delay_on
has delay_on 500; has delay_off 500
put delay_on 100; put delay_off 100; shows 0 60 0
put brightness 70; shows 70 0 70
refuses delay_on 0x10; refuses delay_on -1
put delay_off 0; stays 70
put delay_on 0; has delay_on 500; has delay_off 500
put delay_on 0; stays 0
put trigger timer; has delay_on 500; shows 70

put trigger oneshot; own_files delay_off delay_on invert shot
has delay_on 0; has delay_off 0; has invert 0; stays 0
cat shot 2>/dev/null && { echo "shot can be read"; failures=$((failures + 1)); }
put shot 1; has delay_on 500; has delay_off 500; shoots 70; shows 0
put delay_off 100; put delay_on 0x400; has delay_on 1024
shoots 70; put shot again; shows 0; stays 0
put delay_on 010; has delay_on 8; put delay_off 1000
put invert 1; has brightness 255
shoots 0; shows 255; stays 255

put trigger pattern; own_files pattern repeat
has pattern ''; has repeat -1; has brightness 0
for bad in 0 -2 x; do refuses repeat "$bad"; done
put pattern ' 10  200 10 0\t200 200 200 0'; has pattern '10 200 10 0 200 200 200 0'
shows 200 10 200
for bad in '10 100' '10 100 20' '256 100 0 100' '-1 100 0 100' 'a b c d'; do
    refuses pattern "$bad"; has pattern ''
done
# A ramp moves every 50 ms, so this one has only these values.
put pattern '0 200 100 200'; shows 25 50 75 100
put pattern ''; has pattern ''
put repeat 1; put pattern '5 100 90 0'; shows 90; stays 90; has repeat 1
put pattern '7 100 30 0'; stays 90
put repeat 2; shows 30
put brightness 0; uses none

chmod 444 brightness; refuses brightness 1 'Permission denied'
chmod 660 brightness; chgrp "$(id -g)" brightness; put brightness 0
[ "$(stat -c '%a %g' brightness)" = "660 $(id -g)" ] || { ls -l brightness; exit 1; }
chmod 644 max_brightness; refuses max_brightness 1 'Input/output error'

exit $((failures > 0))
