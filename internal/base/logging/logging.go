// Package logging builds the service's logger.
package logging

import (
	"bufio"
	"io"
	"log/slog"
	"sync"
	"time"
)

// Lines wait this long for company, which saves a system call a request under
// load. It is also the most log that kill -9 can cost.
const flushDelay = 20 * time.Millisecond

// New returns a logger in the format "text" or else JSON, and a function to call before exit.
func New(out io.Writer, format string, level slog.Level) (log *slog.Logger, flush func()) {
	w := &delayedWriter{buffer: bufio.NewWriterSize(out, 64<<10), out: out}
	options := &slog.HandlerOptions{Level: level}
	if format == "text" {
		return slog.New(slog.NewTextHandler(w, options)), w.flush
	}
	return slog.New(slog.NewJSONHandler(w, options)), w.flush
}

type delayedWriter struct {
	out    io.Writer
	mu     sync.Mutex
	buffer *bufio.Writer
}

// Write never splits a line between two writes, unless it outgrows the buffer.
func (w *delayedWriter) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(line) > w.buffer.Available() {
		w.flushLocked()
	}
	if w.buffer.Buffered() == 0 {
		time.AfterFunc(flushDelay, w.flush)
	}
	return w.buffer.Write(line)
}

func (w *delayedWriter) flush() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.flushLocked()
}

func (w *delayedWriter) flushLocked() {
	// bufio keeps its first error for good, and a full disk may not last.
	if w.buffer.Flush() != nil {
		w.buffer.Reset(w.out)
	}
}
