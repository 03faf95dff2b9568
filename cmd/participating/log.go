package main

import (
	"bytes"
	"context"
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/term"

	"example.org/mcptt/internal/mailbox"
)

const (
	logQueue     = 65536 // lines
	flushTimeout = time.Second
)

// newLogger writes JSON to standard error, or text if that is a terminal. Its level is
// zerolog's global one, which can change. Call flush before exiting.
func newLogger() (log zerolog.Logger, flush func()) {
	zerolog.TimeFieldFormat = time.RFC3339Nano
	var out io.Writer = os.Stderr
	if term.IsTerminal(int(os.Stderr.Fd())) {
		out = zerolog.ConsoleWriter{Out: os.Stderr, TimeFormat: "15:04:05.000", NoColor: os.Getenv("NO_COLOR") != ""}
	}
	w := newQueuedWriter(out, logQueue)
	return zerolog.New(w).With().Timestamp().Logger(), w.flush
}

// queuedWriter keeps a stalled log collector from stalling calls. Lines that
// find the queue full are lost, and a later line says how many.
type queuedWriter struct {
	out   io.Writer
	queue *mailbox.Mailbox
	lost  atomic.Uint64
}

func newQueuedWriter(out io.Writer, lines int) *queuedWriter {
	return &queuedWriter{out: out, queue: mailbox.New(lines, func(f func()) { f() })}
}

func (w *queuedWriter) Write(p []byte) (int, error) {
	line := bytes.Clone(p)
	if !w.queue.Offer(func() { w.write(line) }) {
		w.lost.Add(1)
	}
	return len(p), nil
}

func (w *queuedWriter) write(line []byte) {
	_, _ = w.out.Write(line) // there is nowhere to report a failure
	if lost := w.lost.Swap(0); lost > 0 {
		log := zerolog.New(w.out)
		log.Warn().Timestamp().Uint64("lines", lost).Msg("log lines lost: standard error is read too slowly")
	}
}

func (w *queuedWriter) flush() {
	ctx, cancel := context.WithTimeout(context.Background(), flushTimeout)
	defer cancel()
	_ = w.queue.Call(ctx, func() {})
}
