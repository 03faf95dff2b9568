//go:build linux

package overload

import (
	"reflect"
	"strings"
	"testing"

	"github.com/google/pprof/profile"
)

// profileOf takes stacks, innermost first, in which @ stands for our prefix.
func profileOf(stacks map[string]int64) *profile.Profile {
	p := new(profile.Profile)
	for stack, count := range stacks {
		s := &profile.Sample{Value: []int64{count}}
		for name := range strings.FieldsSeq(strings.ReplaceAll(stack, "@", ourPrefix)) {
			s.Location = append(s.Location, &profile.Location{Line: []profile.Line{{Function: &profile.Function{Name: name}}}})
		}
		p.Sample = append(p.Sample, s)
	}
	return p
}

func TestAProfileIsDividedByWhatCannotSpread(t *testing.T) {
	holders := lockHolders(profileOf(map[string]int64{
		"sync.(*Mutex).Unlock sync.(*RWMutex).Unlock @relay.open.deferwrap1 @relay.open @server/shard.run": 1,
		"sync.(*Mutex).Unlock @relay/kernel.Commit @relay.open":                                            1,
		"sync.(*RWMutex).RUnlock @relay.Ports":                                                             1,
		"sync.(*Mutex).Unlock @mailbox.(*Mailbox).run":                                                     1,
		"runtime.unlock runtime.mallocgc @call.Step":                                                       1,
	}))
	const reader = " @rawio.Serve @sip/transport.useRawSocket.func3"
	got := divide(profileOf(map[string]int64{
		"@sip/message.Parse" + reader:                         1,
		"@call.Step @mailbox.(*Mailbox).runIfIdle" + reader:   2,
		"@relay.open @mailbox.(*Mailbox).runIfIdle" + reader:  2,
		"@relay/kernel.Commit @relay.open":                    2,
		"@relay.Ports @mailbox.(*Mailbox).run":                4,
		"@sip/transport.sendTo @sip/transport.useRawSocket.2": 5,
	}), holders)
	if want := (shares{samples: 16, reader: 1. / 16, lent: 4. / 16, locks: map[string]float64{"relay": 2. / 16, "relay/kernel": 2. / 16}}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
