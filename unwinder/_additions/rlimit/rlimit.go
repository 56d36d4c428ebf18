// Package rlimit replaces the profiler's package of that name, which needs CAP_SYS_RESOURCE.
package rlimit

// MaximizeMemlock does nothing, because since Linux 5.11 BPF's memory is charged to the cgroup instead.
func MaximizeMemlock() (func(), error) {
	return func() {}, nil
}
