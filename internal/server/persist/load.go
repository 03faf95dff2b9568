package persist

import (
	"context"
	"runtime"
	"slices"
	"sync"

	"example.org/mcptt/internal/store"
)

// Loaded is a user's record, which is decoded when it is first needed.
type Loaded struct {
	User   string
	data   []byte
	record *Record
	fault  error
}

// Decode may be called again.
func (l *Loaded) Decode() (*Record, error) {
	if l.data != nil && l.User != ListKey && l.User != BarsKey && l.User != MarksKey {
		l.record, l.fault = Parse(l.data)
		l.data = nil
	}
	return l.record, l.fault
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

// DecodeAll uses every core. Each record keeps its fault.
func DecodeAll(records []*Loaded) {
	var decoders sync.WaitGroup
	for part := range slices.Chunk(records, 1+len(records)/runtime.GOMAXPROCS(0)) {
		decoders.Go(func() {
			for _, l := range part {
				_, _ = l.Decode()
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
				_, _ = l.Decode() // the fault is kept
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
