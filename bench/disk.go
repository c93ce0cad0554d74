package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
)

//go:embed testdata/slow_disk.c
var slowDisk string

// disk slows fdatasync itself, which is how Postgres flushes its log on Linux.
// commit_delay would instead gather commits, as no disk does.
func (l *lab) disk(ctx context.Context) error {
	if runtime.GOOS != "linux" {
		return errors.New("it needs Linux")
	}
	library := filepath.Join(l.dir, "slow_disk.so")
	compile := exec.CommandContext(ctx, "cc", "-shared", "-fPIC", fmt.Sprint("-DDELAY_NS=", l.SyncDelay.Nanoseconds()), "-o", library, "-x", "c", "-")
	compile.Stdin = strings.NewReader(slowDisk)
	if output, err := compile.CombinedOutput(); err != nil {
		return fmt.Errorf("cc: %w: %s", err, output)
	}
	if err := l.restartPostgres(ctx, "LD_PRELOAD="+library); err != nil {
		return err
	}
	if maps, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", l.postgres.Pid())); err != nil || !strings.Contains(string(maps), library) {
		return errors.Join(err, errors.New("the library was not loaded into Postgres"))
	}
	return errors.Join(l.compareAt(ctx, fmt.Sprintf(", each flush %s slower", l.SyncDelay), 256, connections, 8, 1), l.restartPostgres(ctx))
}

func (l *lab) restartPostgres(ctx context.Context, env ...string) error {
	l.postgres.Stop()
	l.postgres.Env = env
	return l.postgres.Start(ctx)
}
