// Package logging builds the service's logger. Whatever becomes of its output,
// logging never blocks and never ends the process: lines are dropped and counted.
package logging

import (
	"bytes"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// Lines are buffered this long and written together, which under load saves a system call for each request. It is
	// also the most log that kill -9 can lose.
	flushDelay = 20 * time.Millisecond
	// The buffer's size in bytes. It lets several thousand lines wait for a slow reader.
	maxWaiting = 1 << 20
	// How long Flush waits for a slow reader when the process ends.
	flushTimeout = time.Second
)

// ToStandardError is New on standard error.
func ToStandardError(format string, level slog.Level) (*slog.Logger, *Output) {
	// Unless SIGPIPE is caught, Go exits on writing to a standard error whose pipe is closed.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	return New(os.Stderr, format, level)
}

// New returns a logger in the format "text" or else JSON.
func New(out io.Writer, format string, level slog.Level) (*slog.Logger, *Output) {
	o := &Output{out: out}
	options := &slog.HandlerOptions{Level: level}
	o.log = slog.New(slog.NewJSONHandler(o, options))
	if format == "text" {
		o.log = slog.New(slog.NewTextHandler(o, options))
	}
	return o.log, o
}

// Output buffers a logger's lines and writes them in the background, so that logging never blocks.
type Output struct {
	out     io.Writer
	log     *slog.Logger
	dropped atomic.Int64

	mu      sync.Mutex
	waiting []byte
	written chan struct{} // nil unless lines are on their way

	// Only writeWaiting uses these, and it never runs twice at once, so they need no lock.
	spare    []byte
	admitted int64 // how many dropped lines have been reported in the log
}

// Write queues one whole line, or drops it if the buffer is full. It never fails.
func (o *Output) Write(line []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.waiting)+len(line) > maxWaiting {
		o.dropped.Add(1)
		return len(line), nil
	}
	o.waiting = append(o.waiting, line...)
	if o.written == nil {
		o.written = make(chan struct{})
		time.AfterFunc(flushDelay, o.writeWaiting)
	}
	return len(line), nil
}

func (o *Output) writeWaiting() {
	o.mu.Lock()
	lines := o.waiting
	o.waiting = o.spare[:0]
	o.spare = lines
	o.mu.Unlock()

	if n, err := o.out.Write(lines); err != nil {
		o.dropped.Add(int64(bytes.Count(lines[n:], []byte("\n"))))
	} else if dropped := o.Dropped(); dropped > o.admitted {
		o.log.Error("log lines were dropped, since nothing took them", "lines", dropped-o.admitted)
		o.admitted = dropped
	}

	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.waiting) > 0 {
		time.AfterFunc(flushDelay, o.writeWaiting)
	} else {
		close(o.written)
		o.written = nil
	}
}

// Dropped counts the lines that were lost so far.
func (o *Output) Dropped() int64 { return o.dropped.Load() }

// Flush waits, briefly, until every line is out.
func (o *Output) Flush() {
	o.mu.Lock()
	written := o.written
	o.mu.Unlock()
	if written != nil {
		select {
		case <-written:
		case <-time.After(flushTimeout):
		}
	}
}
