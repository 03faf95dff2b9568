package main

import (
	"bytes"
	"strings"
	"testing"
	"testing/synctest"
)

type stalledWriter struct {
	bytes.Buffer
	resume chan struct{}
}

func (w *stalledWriter) Write(p []byte) (int, error) {
	<-w.resume
	return w.Buffer.Write(p)
}

func TestStalledLogBlocksNobodyAndCountsItsLoss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &stalledWriter{resume: make(chan struct{})}
		w := newQueuedWriter(out, 2)
		for _, line := range []string{"1\n", "2\n", "3\n", "4\n", "5\n"} {
			if _, err := w.Write([]byte(line)); err != nil {
				t.Fatal(err)
			}
			synctest.Wait()
		}
		w.flush() // gives up
		close(out.resume)
		w.queue.Close()
		lines := strings.Split(out.String(), "\n")
		if len(lines) != 5 || lines[0]+lines[2]+lines[3] != "123" || !strings.Contains(lines[1], `"lines":2`) {
			t.Errorf("got %q", lines)
		}
	})
}
