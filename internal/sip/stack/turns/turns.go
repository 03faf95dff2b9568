// Package turns keeps the requests of a dialog in order while one of them
// waits: for DNS, for a connection, or to learn whether its server lives.
package turns

import (
	"fmt"
	"sync"
)

// MaxWaiting is how many steps may wait in one dialog.
const MaxWaiting = 64

var errFull = fmt.Errorf("more than %d requests of the dialog wait to be sent", MaxWaiting)

// Dialog names a dialog, from its first request on.
type Dialog struct{ CallID, LocalTag string }

// Table holds the dialogs in which a step has the turn. The zero value is
// empty. All the calls for one dialog must come from one goroutine.
type Table struct {
	mu      sync.Mutex
	waiting map[Dialog][]func()
}

// Take runs step once the dialog's earlier steps have passed the turn on,
// which is at once if there are none. Each step leads to one [Table.Pass].
func (t *Table) Take(d Dialog, step func()) error {
	t.mu.Lock()
	queue, taken := t.waiting[d]
	switch {
	case len(queue) >= MaxWaiting:
		t.mu.Unlock()
		return errFull
	case taken:
		queue = append(queue, step)
	case t.waiting == nil:
		t.waiting = map[Dialog][]func(){}
	}
	t.waiting[d] = queue
	t.mu.Unlock()
	if !taken {
		step()
	}
	return nil
}

// Pass runs the dialog's next step, if there is one.
func (t *Table) Pass(d Dialog) {
	t.mu.Lock()
	queue := t.waiting[d]
	if len(queue) == 0 {
		delete(t.waiting, d)
		t.mu.Unlock()
		return
	}
	t.waiting[d] = queue[1:]
	t.mu.Unlock()
	queue[0]()
}
