// The structs whose layout on x86-64 differs from their layout on arm64.

struct stat {
	u64 st_dev, st_ino, st_nlink;
	u32 st_mode, st_uid, st_gid, __padding;
	u64 st_rdev;
	long st_size, st_blksize, st_blocks;
	struct timespec st_atim, st_mtim, st_ctim;
	long __reserved[3];
};
