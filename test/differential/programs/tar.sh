# tar, which works relative to open folders: it packs through gzip, and unpacks twice with owners, times and links.
prepare() { mkfifo site/pipe; }

work() {
  tar --create --gzip --sparse --xattrs --file site.tgz site
  mkdir unpacked
  tar --extract --same-owner --xattrs --file site.tgz --directory unpacked
  tar --extract --file site.tgz --directory unpacked
  tar --create --remove-files --file moved.tar unpacked
}
