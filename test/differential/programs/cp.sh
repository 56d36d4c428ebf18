# cp, which tries a reflink and then copy_file_range, and its relatives in coreutils.
work() {
  cp site/large.txt copy.txt
  cp --reflink=never site/index.html copy.txt
  cp --archive site archived
  cp --backup --sparse=always site/sparse.bin copy.txt
  cp --link site/index.html hard.html
  cp --symbolic-link site/index.html soft.html
  cp absent.txt copy.txt 2>cp.log || (($? == 1))
  install -m 600 site/index.html installed.html
  mv --no-clobber copy.txt moved.txt
  dd if=site/large.txt of=flushed.txt bs=64k conv=fsync status=none
  rm -r archived
}
