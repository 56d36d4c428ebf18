// The profiler says only in its log that it does not know a runtime or cannot use a file.

package main

import (
	"context"
	"log/slog"
	"regexp"
	"strconv"
	"strings"
	"sync"

	profilerlog "go.opentelemetry.io/ebpf-profiler/log"
)

const (
	maxProblemFiles = 1024
	// The profiler takes any file named node for V8. One without this symbol is a mere launcher, or some other program.
	v8VersionSymbol = "_ZN2v88internal7Version"
)

var (
	unknownRuntime = regexp.MustCompile(`(?s)^Failed to load (.*) \(0x([0-9a-f]{16})\): (.*)$`)
	unusableFile   = regexp.MustCompile(`(?s)^Failed to load executable info for PID \d+ file (.*) \(fileID \w+\): (.*)$`)
)

type problemLog struct {
	mutex sync.Mutex
	// The profiler looks at each file once, however many processes map it.
	byFile map[uint64]string
	latest string
}

func listenForProblems() *problemLog {
	log := &problemLog{byFile: map[uint64]string{}}
	profilerlog.SetLogger(*slog.New(log))
	return log
}

func (l *problemLog) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn
}
func (l *problemLog) WithAttrs([]slog.Attr) slog.Handler { return l }
func (l *problemLog) WithGroup(string) slog.Handler      { return l }

func (l *problemLog) Handle(_ context.Context, record slog.Record) error {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if strings.Contains(record.Message, v8VersionSymbol) {
		return nil
	}
	if parts := unusableFile.FindStringSubmatch(record.Message); parts != nil {
		l.latest = parts[1] + ": " + parts[2]
	} else if parts := unknownRuntime.FindStringSubmatch(record.Message); parts != nil && len(l.byFile) < maxProblemFiles {
		file, _ := strconv.ParseUint(parts[2], 16, 64)
		// Some messages go on with a dump of the code.
		l.byFile[file], _, _ = strings.Cut(parts[3], " decode stub")
	}
	return nil
}

// take gives what is wrong with the process that has just been read, or nothing.
func (l *problemLog) take(files []mappedFile) string {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	problem := l.latest
	l.latest = ""
	for _, file := range files {
		if known := l.byFile[file.id]; known != "" {
			return known
		}
	}
	return problem
}
