package transaction

import (
	"fmt"
	"sync"

	"example.org/mcptt/internal/sip/dialog"
)

// maxWaiting is how many requests may wait in one dialog.
const maxWaiting = 64

var errTooManyWaiting = fmt.Errorf("more than %d requests of the dialog wait to be sent", maxWaiting)

// dialogID names a dialog, from its first request on.
type dialogID struct{ callID, localTag string }

func idOf(d *dialog.Dialog) dialogID { return dialogID{d.CallID, d.LocalTag} }

// sendOrder keeps the requests of a dialog in order while one of them waits: for
// DNS, for a connection, or to learn whether its server lives. All the calls for
// one dialog must come from its owner.
type sendOrder struct {
	mu      sync.Mutex
	waiting map[dialogID][]func() // has the dialogs in which a request has the turn
}

// take runs send once the dialog's earlier requests have released the turn, which
// is at once if there are none. Each send leads to one release.
func (o *sendOrder) take(id dialogID, send func()) error {
	waits, err := o.join(id, send)
	if !waits {
		send()
	}
	return err
}

func (o *sendOrder) join(id dialogID, send func()) (waits bool, _ error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	queue, taken := o.waiting[id]
	if len(queue) >= maxWaiting {
		return true, errTooManyWaiting
	}
	if taken {
		queue = append(queue, send)
	}
	o.waiting[id] = queue
	return taken, nil
}

// release gives the turn to the dialog's next request, if there is one.
func (o *sendOrder) release(id dialogID) {
	if send := o.next(id); send != nil {
		send()
	}
}

func (o *sendOrder) next(id dialogID) (send func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	queue := o.waiting[id]
	if len(queue) == 0 {
		delete(o.waiting, id)
		return nil
	}
	o.waiting[id] = queue[1:]
	return queue[0]
}
