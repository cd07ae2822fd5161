#!/boot/busybox sh
# The first process: mount the base system on /usr, then become the real init.
set -e
box=/boot/busybox
$box mkdir -p /dev /proc /sys /usr
$box mount -t devtmpfs -o mode=0755 dev /dev
$box mount -t proc proc /proc
$box mount -t sysfs sysfs /sys
for module in /boot/*.ko; do [ ! -e "$module" ] || $box insmod "$module"; done
$box mount -t erofs -o ro /dev/vda /usr
export PATH=/system/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin LANG=C.UTF-8 HOME=/root
if [ -d /boot/modules ]; then  # a user's kernel brings its own
    $box mount --bind /boot/modules /usr/lib/modules
    /usr/sbin/depmod
fi
export PYTHONPATH=/system/lib/python:/usr/lib/python3/dist-packages
exec python3 -SB -m labinit
