//go:build !linux

package kernel

import (
	"errors"

	"example.org/mcptt/internal/relay/quality"
)

// Forwarder and Route cannot be made on this system.
type (
	Forwarder struct{}
	Route     struct{}
)

// Open fails.
func Open(Config) (*Forwarder, error) { return nil, errors.New("it needs Linux") }

// Unpin fails.
func Unpin(string) error { return errors.New("pinning needs Linux") }

func (*Forwarder) Close() error           { return nil }
func (*Forwarder) Totals() Totals         { return Totals{} }
func (*Forwarder) Routes() int            { return 0 }
func (*Forwarder) Suspend() error         { return nil }
func (*Forwarder) Fault() error           { return nil }
func (*Forwarder) StopChecks()            {}
func (*Forwarder) ReadFloor()             {}
func (*Forwarder) TakeOver()              {}
func (*Forwarder) NewRoute(...Hop) *Route { return nil }

func (*Route) Set(int, int, Stream)    {}
func (*Route) WatchFloor(FloorWatcher) {}
func (*Route) Commit()                 {}
func (*Route) Packets() Counts         { return Counts{} }
func (*Route) Close() Counts           { return Counts{} }

func (*Route) ShareMeter(int, *quality.Meter) *quality.Meter { return nil }
