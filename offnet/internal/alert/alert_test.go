package alert

import (
	"strconv"
	"testing"

	. "example.org/mcptt/offnet/internal/machine" //nolint:revive // the tables read like the standard
	"example.org/mcptt/offnet/internal/machine/machinetest"
	"example.org/mcptt/offnet/monp"
)

type rig = *machinetest.Rig[*Machine]

const me = machinetest.Self

func alertOf(user, location string) Event {
	return Received{Message: &monp.Alert{Group: "g", Originator: user, Location: location}}
}

func parties(originator, sender string) monp.AlertParties {
	return monp.AlertParties{Group: "g", Originator: originator, Sender: sender}
}

func after(events ...Event) func() rig {
	return func() rig { return machinetest.New(&Machine{Group: "g"}).After(events...) }
}

var (
	anns   = alertOf("ann", "here")
	cancel = Received{Message: &monp.AlertCancel{AlertParties: parties("ann", "bob")}}
)

func TestEveryStateAndEvent(t *testing.T) {
	machinetest.Walk(t, map[string]func() rig{
		"E1":     after(),
		"E1-ann": after(anns),
		"E2":     after(RaiseAlert),
		"E2-ann": after(RaiseAlert, anns),
	}, map[string]Event{
		"alert":      anns,
		"moved":      alertOf("ann", "there"),
		"cancel":     cancel,
		"ack":        Received{Message: &monp.AlertAck{AlertParties: parties(me, "bob")}},
		"others-ack": Received{Message: &monp.AlertAck{AlertParties: parties("ann", "bob")}},
		"cancel-ack": Received{Message: &monp.AlertCancelAck{AlertParties: parties(me, "bob")}},
		"anns-TFE1":  Timer("TFE1 ann"),
		"probe":      Received{Message: &monp.GroupProbe{}},
	}, `
raise   | E1 E1-ann     | raise-alert  | →E2 Alert +TFE2
repeat  | E2 E2-ann     | TFE2         | Alert +TFE2
repeat  | E2 E2-ann     | ack          | tell:alert_acknowledged
cancel  | E2 E2-ann     | cancel-alert | AlertCancel →E1 -TFE2
list    | E1 E2         | alert moved  | tell:alert AlertAck +TFE1 ann
refresh | E1-ann E2-ann | alert        | +TFE1 ann
refresh | E1-ann E2-ann | moved        | tell:alert_moved +TFE1 ann
remove  | E1-ann E2-ann | cancel       | tell:alert_ended AlertCancelAck -TFE1 ann
remove  | E1-ann E2-ann | anns-TFE1    | tell:alert_ended
`)
}

func TestMessagesHoldTheStoredValues(t *testing.T) {
	r := after()()
	r.Organization, r.Location = "rescue", "here"
	machinetest.WantSent(t, r, RaiseAlert, &monp.Alert{Group: "g", Originator: me, Organization: "rescue", Location: "here"})
	r.Location = "there"
	machinetest.WantSent(t, r, TFE2, &monp.Alert{Group: "g", Originator: me, Organization: "rescue", Location: "there"})
	machinetest.WantSent(t, r, CancelAlert, &monp.AlertCancel{AlertParties: parties(me, me)})
	machinetest.WantSent(t, r, anns, &monp.AlertAck{AlertParties: parties("ann", me)})
	machinetest.WantSent(t, r, cancel, &monp.AlertCancelAck{AlertParties: parties("ann", me)})
}

func TestTheListIsBounded(t *testing.T) {
	r := after()()
	for i := range MaxUsers {
		r.After(alertOf(strconv.Itoa(i), ""))
	}
	r.Want(t, anns, "overflow")
	r.Want(t, alertOf("1", ""), "+TFE1 1")
	r.After(Timer("TFE1 1")).Want(t, anns, "tell:alert AlertAck +TFE1 ann")
}
