package client

import (
	"slices"
	"testing"
)

// TS 24.380 9.2.2, for every state and input.
func TestMachine(t *testing.T) {
	type outcome struct {
		state   State
		effects []effect
	}
	to := func(s State, effects ...effect) outcome { return outcome{s, effects} }
	for _, row := range []struct {
		in              input
		notInUse, inUse outcome
	}{
		{input{kind: connect, ackRequired: true}, to(InUse, acknowledge, startCall), to(InUse, acknowledge)},
		{input{kind: connect}, to(InUse, acknowledge, startCall), to(InUse)},
		{input{kind: connect, ackRequired: true, unwanted: true}, to(NotInUse, refuse), to(InUse, acknowledge)},
		{input{kind: connect, unwanted: true}, to(NotInUse, refuse), to(InUse)},
		{input{kind: disconnect, ackRequired: true}, to(NotInUse, acknowledge), to(NotInUse, acknowledge, endCall)},
		{input{kind: disconnect}, to(NotInUse), to(NotInUse, endCall)},
		{input{kind: callAccepted}, to(InUse, startCall), to(InUse)},
		{input{kind: reinviteAnswered}, to(InUse, startCall), to(InUse)},
		{input{kind: leaveAccepted}, to(NotInUse), to(NotInUse, endCall)},
		{input{kind: media}, to(NotInUse), to(InUse, deliver)},
	} {
		for from, want := range map[State]outcome{NotInUse: row.notInUse, InUse: row.inUse} {
			if state, effects := from.step(row.in); state != want.state || !slices.Equal(effects, want.effects) {
				t.Errorf("%s, %+v: got %s %q, want %s %q", from, row.in, state, effects, want.state, want.effects)
			}
		}
	}
}
