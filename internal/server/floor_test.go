package server_test

import (
	"strings"
	"testing"

	"example.org/mcptt/internal/mbcp"
)

const asksForFloor = "a=fmtp:MCPTT mc_implicit_request;mc_granted\n"

// floorGranted is the shortest Floor Granted of TS 24.380 8.2.5.
var floorGranted = []byte{0x81, 204, 0, 2, 0, 0, 0, 7, 'M', 'C', 'P', 'T'}

func TestTheImplicitFloorRequestIsGrantedAfterTheConnect(t *testing.T) {
	for name, early := range map[string]bool{"the grant follows the 200": false, "the grant overtakes the 200": true} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			session := r.radio.newLeg(psi)
			session.invite(r.radio.withSDP() + asksForFloor)
			session.do("REFER", "Refer-To: <sip:fire@mc.test>\n")
			r.radio.expect("200")
			invite := r.cf.expect("INVITE")
			offer := r.sdpOf(invite).Control
			if !offer.ImplicitRequest || strings.Contains(string(invite.Body), "mc_granted") { // a Connect could not pass on a grant inside the 200
				t.Errorf("the offer has %+v", offer.Floor)
			}
			if early {
				r.cf.emit(offer.Addr, floorGranted)
			}
			if r.cf.respond(invite, 200, r.cf.withSDP()+"a=fmtp:MCPTT mc_implicit_request\n"); !early {
				r.cf.emit(offer.Addr, floorGranted)
			}
			acknowledge[mbcp.Connect](r.radio)
			r.radio.hears(floorGranted)
		})
	}
}

func TestTheImplicitFloorRequestOnDemand(t *testing.T) {
	r := newRig(t)
	call := r.radio.newLeg(psi)
	call.do("INVITE", mixed(r.radio.withSDP()+asksForFloor, withInfo(toFire)))
	invite := r.says(r.cf.expect("INVITE"), "mc_implicit_request")
	r.cf.respond(invite, 200, r.cf.withSDP()+"a=fmtp:MCPTT mc_implicit_request\n")
	r.cf.emit(r.sdpOf(invite).Control.Addr, floorGranted)
	r.says(call.complete(), "mc_implicit_request")
	r.radio.hears(floorGranted)
}
