package persist

import (
	"bytes"
	"context"
	"runtime"
	"slices"
	"sync"

	"example.org/mcptt/internal/store"
)

// Loaded is a user's record, which is decoded when it is needed.
type Loaded struct {
	User   string
	data   []byte // nil once it is decoded for good
	record *Record
	fault  error
}

// Decode keeps nothing: decoded, the records of a full server would take more memory than it has.
func (l *Loaded) Decode() (*Record, error) {
	if l.data == nil || l.User == ListKey || l.User == BarsKey || l.User == MarksKey {
		return l.record, l.fault
	}
	return Parse(l.data)
}

// Take is the last use of the record, which is then garbage.
func (l *Loaded) Take() (*Record, error) {
	r, err := l.Decode()
	l.data, l.record = nil, nil
	return r, err
}

// MayHaveCall is never false for a user who is in one. It decodes nothing.
func (l *Loaded) MayHaveCall() bool {
	const key = "\x64Call" // a text of four octets
	return l.record != nil && slices.ContainsFunc(l.record.State.Clients, func(c clientRecord) bool { return c.Call != nil }) || bytes.Contains(l.data, []byte(key))
}

func (l *Loaded) decodeForGood() {
	if r, err := l.Decode(); r != nil || err != nil {
		l.data, l.record, l.fault = nil, r, err
	}
}

// HasToken is [Record.HasToken]. Few records need to be decoded for that.
func (l *Loaded) HasToken() bool {
	if l.data != nil && !bytes.Contains(l.data, []byte("Authorised")) {
		return false
	}
	r, err := l.Decode()
	return err == nil && r.HasToken()
}

// Load reads the whole store before anything is done with it, so that a store
// which fails halfway changes nothing.
func Load(ctx context.Context, from store.Store) (records []*Loaded, err error) {
	err = from.Load(ctx, func(user string, data []byte) error {
		records = append(records, &Loaded{User: user, data: data})
		return nil
	})
	return records, err
}

// DecodeAll is for a migration, which reads each record several times. It uses every core.
func DecodeAll(records []*Loaded) {
	var decoders sync.WaitGroup
	for part := range slices.Chunk(records, 1+len(records)/runtime.GOMAXPROCS(0)) {
		decoders.Go(func() {
			for _, l := range part {
				l.decodeForGood()
			}
		})
	}
	decoders.Wait()
}

// Preview is the records as they were while a dead process's lease ran out.
// Reading and decoding them meanwhile is half the work of a restart.
type Preview struct {
	Taken   bool
	Stamp   store.Stamp // empty if it failed, which the load that follows reports
	Records []*Loaded
}

// decodedAhead is about what fits in that time. A decoded record takes twice the memory of a restored user.
const decodedAhead = 100_000

// TakePreview needs no lease.
func TakePreview(ctx context.Context, from store.Cluster) Preview {
	var decoders sync.WaitGroup
	queue := make(chan *Loaded, 4096)
	for range runtime.GOMAXPROCS(0) {
		decoders.Go(func() {
			for l := range queue {
				l.decodeForGood()
			}
		})
	}
	var records []*Loaded
	stamp, err := from.Preview(ctx, func(user string, data []byte) error {
		l := &Loaded{User: user, data: data}
		records = append(records, l)
		if len(records) <= decodedAhead {
			queue <- l
		}
		return nil
	})
	close(queue)
	if decoders.Wait(); err != nil {
		return Preview{Taken: true}
	}
	return Preview{true, stamp, records}
}
