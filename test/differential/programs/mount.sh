# util-linux's mount, in the script's own mount namespace. Debian 12's uses mount(2), and Debian 13's the new API.
prepare() { mkdir cache view moved layers merged; }

new() {
  local libraries=$NEW_MOUNT/usr/lib/$HOSTTYPE-linux-gnu
  "$libraries"/ld-linux*.so.? --library-path "$libraries" "$NEW_MOUNT/usr/bin/$1" "${@:2}"
}

# Runs the same commands through either release. With --no-mtab, they write nothing in the machine's /run.
rearrange() {
  "$1" mount --no-mtab -t tmpfs -o size=1m,noexec scratch cache
  "$1" mount --no-mtab -o remount,size=2m cache
  "$1" mount --no-mtab --bind -o ro site view
  "$1" mount --no-mtab --make-shared view
  "$1" mount --no-mtab --move cache moved
  "$1" mount --no-mtab -t overlay -o "lowerdir=$PWD/site:$PWD/layers" overlay merged
  "$1" mount --no-mtab -t ext4 absent-disk cache 2>>mount.log || (($? == 32))
  "$1" mount --no-mtab -t tmpfs -o unknown-option scratch cache 2>>mount.log || (($? == 32))
  "$1" umount --no-mtab merged view
  "$1" umount --no-mtab --lazy moved
}

work() {
  rearrange command
  rearrange new
}
