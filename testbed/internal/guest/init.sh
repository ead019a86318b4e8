#!/busybox sh
# The guest's first process. It lays a layer of memory over the host's files, makes that the root,
# runs /script, and reports its exit status on the second serial port.
set -e
/busybox mkdir -p /bin /host /changes /merged
/busybox --install -s /bin
export PATH=/bin
for module in /module-*; do
	[ ! -e "$module" ] || insmod "$module"
done

mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 host /host
mount -t tmpfs tmpfs /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work overlay /merged

mount -t proc proc /merged/proc
mount -t sysfs sysfs /merged/sys
mount -t devtmpfs devtmpfs /merged/dev
mount -t tmpfs tmpfs /merged/run
mkdir /merged/dev/shm
cp /busybox /script /merged/run

# The kernel loads modules on demand, and looks for them only here.
modules=/lib/modules/$(uname -r)
chroot /merged /run/busybox mkdir -p "$modules"
chroot /merged /run/busybox mount --bind "$(cat /modules)" "$modules"

exec switch_root /merged /run/busybox sh -c '
	/run/busybox stty -onlcr
	/run/busybox ip link set lo up
	/sbin/modprobe tun
	/bin/sh /run/script </dev/null
	echo $? >/dev/ttyS1
	/run/busybox stty onlcr # waits until the console has sent all
	/run/busybox reboot -f'
