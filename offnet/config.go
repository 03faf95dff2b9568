package offnet

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"example.org/mcptt/offnet/internal/floor"
	"example.org/mcptt/offnet/internal/machine"
	"example.org/mcptt/offnet/monp"
)

// Limits of a [Config].
const (
	MaxGroups    = 64
	MaxQueueSize = floor.MaxQueue

	maxTimer   = 30 * 24 * time.Hour
	maxCounter = 255
)

// Config describes a radio. Only User is required.
type Config struct {
	// User is the MCPTT ID. IDs are compared octet by octet.
	User   string
	Groups []Group
	// Organization goes into the user's emergency alerts.
	Organization string
	Codec        Codec

	// AskUser makes an incoming group or broadcast call wait for [Accept].
	AskUser bool
	// MayDowngrade lets the user end an emergency or an imminent peril that
	// another user began in a group call.
	MayDowngrade bool
	// Priority is that of the user's floor requests. A higher one pre-empts.
	Priority uint8
	// QueueSize is how many requests may wait while the user talks. With 0 the
	// radio neither keeps a queue nor waits in one.
	QueueSize int
	// Published follows the published standard where it contradicts the drafts.
	Published bool

	// Timers and Counters replace defaults, by the standard's names, such as TFG1
	// and CFP1. The value of TFG2 is the refresh interval.
	Timers   map[string]time.Duration
	Counters map[string]int
}

// Group is a talk group. All its members must give it the same address.
type Group struct {
	ID      string
	Address netip.Addr // multicast
}

// Codec is a radio's speech codec. The package carries frames, and does not
// encode or decode them.
type Codec uint8

const (
	// AMRWB is the codec that MCPTT requires. A frame is 20 ms as a file has it
	// (RFC 4867 5.3): one octet of header, then the speech.
	AMRWB Codec = iota
	// PCMU is G.711 µ-law. A frame is up to [MaxFrame] samples, mostly 160.
	PCMU
)

// MaxFrame is the largest frame, in octets.
const MaxFrame = 1200

// Check returns what is wrong with the configuration, or nil.
func (c Config) Check() error {
	_, err := c.settings()
	return err
}

func (c Config) settings() (*machine.Settings, error) {
	s := &machine.Settings{
		User: c.User, Organization: c.Organization, AskUser: c.AskUser, MayDowngrade: c.MayDowngrade, Published: c.Published,
		Priority: c.Priority, QueueSize: c.QueueSize, Timers: machine.DefaultTimers(), Counters: machine.DefaultCounters(),
	}
	var faults []error
	fault := func(is bool, format string, args ...any) {
		if is {
			faults = append(faults, fmt.Errorf(format, args...))
		}
	}
	err := monp.CheckIdentity(c.User)
	fault(err != nil, "the user: %w", err)
	fault(len(c.Organization) > monp.MaxText, "the organization is longer than %d octets", monp.MaxText)
	fault(c.Codec > PCMU, "codec %d is unknown", c.Codec)
	fault(c.QueueSize < 0 || c.QueueSize > MaxQueueSize, "the queue size is %d: give 0 to %d", c.QueueSize, MaxQueueSize)
	fault(len(c.Groups) > MaxGroups, "there are more than %d groups", MaxGroups)
	for i, g := range c.Groups {
		err := monp.CheckIdentity(g.ID)
		fault(err != nil, "group %d: %w", i+1, err)
		fault(!g.Address.IsMulticast() || g.Address.Is4In6() || g.Address.Zone() != "",
			"group %q: %s is not a plain multicast address: give one such as 239.255.0.1 or ff15::1", g.ID, g.Address)
		fault(slices.ContainsFunc(c.Groups[:i], func(other Group) bool { return other.ID == g.ID }), "group %q is listed twice", g.ID)
	}
	for _, name := range slices.Sorted(maps.Keys(c.Timers)) {
		timer, least, most := machine.Timer(name), time.Millisecond, maxTimer
		if timer == machine.TFG2 {
			least, most = time.Second, 65535*time.Millisecond // what an announcement can say
		}
		if _, known := s.Timers[timer]; !known {
			fault(true, "there is no timer %q: the timers are %s", name, names(s.Timers))
			continue
		}
		s.Timers[timer] = c.Timers[name]
		fault(c.Timers[name] < least || c.Timers[name] > most, "timer %s is %v: give %v to %v", name, c.Timers[name], least, most)
	}
	for _, name := range slices.Sorted(maps.Keys(c.Counters)) {
		if _, known := s.Counters[name]; !known {
			fault(true, "there is no counter %q: the counters are %s", name, names(s.Counters))
			continue
		}
		s.Counters[name] = c.Counters[name]
		fault(c.Counters[name] < 1 || c.Counters[name] > maxCounter, "counter %s is %d: give 1 to %d", name, c.Counters[name], maxCounter)
	}
	return s, errors.Join(faults...)
}

func names[K ~string, V any](m map[K]V) string {
	var all []string
	for name := range m {
		all = append(all, string(name))
	}
	slices.Sort(all)
	return strings.Join(all, ", ")
}
