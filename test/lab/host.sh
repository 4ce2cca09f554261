# Boots systemd in the working directory, on overlays of this machine's files.
# It runs in a mount namespace of its own. The arguments are a name, and the cgroups to join.
name=$1
shift
for cgroup in "$@"; do
	echo $$ >"$cgroup/cgroup.procs"
done
mount -t tmpfs tmpfs /run
mkdir -m 0755 root root/srv root/home
mkdir -m 0700 root/root
for dir in usr etc var; do
	mkdir -p root/$dir upper/$dir work/$dir
	mount -t overlay overlay -o "lowerdir=/$dir,upperdir=$PWD/upper/$dir,workdir=$PWD/work/$dir" root/$dir
done
find / -maxdepth 1 -type l -lname 'usr/*' -exec cp -P {} root/ \;

# This machine's services must not start, and its settings must not hide a question of dpkg's.
rm -rf root/etc/systemd/system/* root/etc/dpkg/dpkg.cfg.d/* root/etc/machine-id root/var/lib/man-db/auto-update
touch root/etc/machine-id

exec systemd-nspawn --directory=root --machine="$name" --network-veth-extra="$name:eth0" --register=no --keep-unit \
	--link-journal=no --resolv-conf=off --timezone=off --console=pipe --boot -- --unit=basic.target
