// A FUSE file system that shows a folder read-only in its own place, and stops answering when told to.
// Usage: stalling-fs FOLDER, in a private mount namespace. Obeys lines on stdin, and answers each:
//   stall OPERATION [NAMES]  holds lookup, open, read or flush for processes of these names, with commas
//   delay OPERATION MS       answers it that late
//   resume                   answers everything again
//   held                     gives the number of requests that it holds
//   askers                   gives the names of the processes that have asked for anything
// A held request cannot be killed, and the kernel may read a probed file with every fork on the machine
// locked out. So only the agent's helper is held unless a name is given, and this ends, which aborts
// every request, when stdin does or after four minutes.
#define FUSE_USE_VERSION 312
#include <errno.h>
#include <fcntl.h>
#include <fuse3/fuse.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define HELPER "file-helper"

static int folder;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t resumed = PTHREAD_COND_INITIALIZER;
static char operation[16], victim[64], askers[1024] = " ";
static int delay_ms, held;

static void serve(const char *asked)
{
	pid_t pid = fuse_get_context()->pid;
	char path[32], name[16] = "outsider", word[20];

	snprintf(path, sizeof(path), "/proc/%d/comm", pid);
	FILE *comm = fopen(path, "r");

	if (comm) {
		if (fscanf(comm, "%15s", name) != 1)
			strcpy(name, "gone");
		fclose(comm);
	}
	snprintf(word, sizeof(word), " %s ", name);
	pthread_mutex_lock(&lock);
	if (!strstr(askers, word) && strlen(askers) + sizeof(word) < sizeof(askers))
		strcat(askers, word + 1);
	held++;
	while (!delay_ms && !strcmp(operation, asked) && strstr(victim, name))
		pthread_cond_wait(&resumed, &lock);
	held--;
	int wait_ms = !strcmp(operation, asked) && strstr(victim, name) ? delay_ms : 0;

	pthread_mutex_unlock(&lock);
	usleep(wait_ms * 1000);
}

static const char *inside(const char *path)
{
	return path[1] ? path + 1 : ".";
}

static int look_up(const char *path, struct stat *about, struct fuse_file_info *file)
{
	serve("lookup");
	return fstatat(folder, inside(path), about, AT_SYMLINK_NOFOLLOW) ? -errno : 0;
}

static int read_link(const char *path, char *target, size_t size)
{
	ssize_t length = readlinkat(folder, inside(path), target, size - 1);

	if (length < 0)
		return -errno;
	target[length] = 0;
	return 0;
}

// Each open empties the kernel's cache of the file, as by default, so every read comes here.
static int open_file(const char *path, struct fuse_file_info *file)
{
	serve("open");
	return 0;
}

static int read_file(const char *path, char *bytes, size_t size, off_t offset, struct fuse_file_info *file)
{
	serve("read");
	int fd = openat(folder, inside(path), O_RDONLY);
	ssize_t count = pread(fd, bytes, size, offset);

	close(fd);
	return count < 0 ? -EIO : count;
}

static int flush(const char *path, struct fuse_file_info *file)
{
	serve("flush");
	return 0;
}

static void *obey(void *unused)
{
	char line[128];

	puts("mounted");
	while (fflush(stdout), fgets(line, sizeof(line), stdin)) {
		pthread_mutex_lock(&lock);
		if (!strcmp(line, "held\n")) {
			printf("%d\n", held);
		} else if (!strcmp(line, "askers\n")) {
			puts(askers);
		} else {
			delay_ms = operation[0] = 0;
			strcpy(victim, HELPER);
			sscanf(line, "stall %15s %63s", operation, victim);
			sscanf(line, "delay %15s %d", operation, &delay_ms);
			// In a pod the helper has no name here, and an outsider's read might be the kernel's.
			if (!strcmp(operation, "read") && strcmp(victim, HELPER))
				_exit(2);
			pthread_cond_broadcast(&resumed);
			puts("ok");
		}
		pthread_mutex_unlock(&lock);
	}
	_exit(0);
}

static void *begin(struct fuse_conn_info *connection, struct fuse_config *config)
{
	pthread_t thread;

	connection->max_readahead = 0;
	config->entry_timeout = config->attr_timeout = 0;
	pthread_create(&thread, NULL, obey, NULL);
	return NULL;
}

int main(int argc, char **argv)
{
	static const struct fuse_operations operations = {
		.init = begin,
		.getattr = look_up,
		.readlink = read_link,
		.open = open_file,
		.read = read_file,
		.flush = flush,
	};
	struct fuse_args args = FUSE_ARGS_INIT(3, ((char *[]){ argv[0], "-o", "ro,allow_other" }));
	struct fuse *fuse = fuse_new(&args, &operations, sizeof(operations), NULL);
	struct fuse_loop_config *loop = fuse_loop_cfg_create();

	alarm(240);
	folder = argc == 2 ? open(argv[1], O_RDONLY | O_DIRECTORY) : -1;
	if (folder < 0 || !fuse || fuse_mount(fuse, argv[1]))
		return 1;
	fuse_loop_cfg_set_max_threads(loop, 256);
	return fuse_loop_mt(fuse, loop);
}
