package broadcast

import (
	"testing"

	. "example.org/mcptt/offnet/internal/machine" //nolint:revive // the tables read like the standard
	"example.org/mcptt/offnet/internal/machine/machinetest"
	"example.org/mcptt/offnet/monp"
)

type rig = *machinetest.Rig[*Machine]

const me, id = machinetest.Self, machinetest.CallID

var (
	wish  = Initiate{SDP: "mine"}
	heard = Received{Message: &monp.Broadcast{CallID: id, CallType: monp.BroadcastGroupCall, Originator: "ann", Group: "g", SDP: "ann's"}}
)

func after(askUser bool, events ...Event) func() rig {
	return func() rig {
		r := machinetest.New(&Machine{Group: "g"})
		r.AskUser = askUser
		return r.After(events...)
	}
}

func TestEveryStateAndEvent(t *testing.T) {
	machinetest.Walk(t, map[string]func() rig{
		"B1":      after(false),
		"B1-asks": after(true),
		"B2-ours": after(false, wish),
		"B2":      after(false, heard),
		"B3":      after(true, heard),
		"B4":      after(false, heard, Release),
	}, map[string]Event{
		"call":      wish,
		"upgrade":   Upgrade{Type: monp.EmergencyGroupCall},
		"broadcast": heard,
		"other":     Received{Message: &monp.Broadcast{CallID: id + 1}},
		"end":       Received{Message: &monp.BroadcastEnd{CallID: id}},
		"other-end": Received{Message: &monp.BroadcastEnd{CallID: id + 1}},
		"probe":     Received{Message: &monp.GroupProbe{}},
		"rtp":       ReceivedMedia{},
	}, `
10.3.2.4.1  | B1 B1-asks | call            | Broadcast →B2 media floor:originating +TFB1 +TFB2
10.3.2.4.2  | B1         | broadcast other | →B2 media floor:terminating +TFB1
10.3.2.4.2  | B1-asks    | broadcast other | →B3 tell:incoming +TFB3
10.3.2.4.3  | B3         | accept          | →B2 media floor:terminating +TFB1 -TFB3
10.3.2.4.4  | B3         | reject          | →B4 +TFB1 -TFB3
10.3.2.4.5  | B3         | TFB3            | →B4 +TFB1
10.3.2.4.6  | B2         | release         | -floor -media →B4
10.3.2.4.7  | B2-ours    | release         | BroadcastEnd -floor -media →B1 -TFB1 -TFB2
10.3.2.4.8  | B2 B4      | end             | -floor -media →B1 -TFB1
10.3.2.4.8  | B2-ours    | end             | -floor -media →B1 -TFB1 -TFB2
10.3.2.4.9  | B2-ours    | TFB2            | Broadcast +TFB2
10.3.2.4.10 | B4         | broadcast       | +TFB1
10.3.2.4.11 | B2 B4      | TFB1            | -floor -media →B1
10.3.2.4.11 | B2-ours    | TFB1            | BroadcastEnd -floor -media →B1 -TFB2
10.3.2.4.12 | B2 B2-ours | broadcast       | +TFB1
10.3.2.4.13 | B3         | end             | -floor -media →B1 -TFB3
`)
}

func TestMessagesHoldTheStoredValues(t *testing.T) {
	r := after(false)()
	for _, ev := range []Event{wish, TFB2} {
		machinetest.WantSent(t, r, ev, &monp.Broadcast{CallID: id, CallType: monp.BroadcastGroupCall, Originator: me, Group: "g", SDP: "mine"})
	}
	machinetest.WantSent(t, r, Release, &monp.BroadcastEnd{CallID: id, Group: "g", Originator: me})
}
