// The structs whose layout on arm64 differs from their layout on x86-64.

struct stat {
	u64 st_dev, st_ino;
	u32 st_mode, st_nlink, st_uid, st_gid;
	u64 st_rdev, __padding;
	long st_size;
	int st_blksize, __gap;
	long st_blocks;
	struct timespec st_atim, st_mtim, st_ctim;
	int __reserved[2];
};
