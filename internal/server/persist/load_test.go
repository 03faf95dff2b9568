package persist

import "testing"

func TestAskingALoadedRecordKeepsNothingOfIt(t *testing.T) {
	for _, c := range []struct {
		device deviceRecord
		want   bool
	}{{deviceRecord{Authorised: true}, true}, {deviceRecord{PublicID: "sip:a@ims.test"}, false}, {deviceRecord{PublicID: "sip:Authorised@ims.test"}, false}} {
		l := &Loaded{User: "sip:a@mc.test", data: (&Record{State: stateRecord{Devices: []deviceRecord{c.device}}}).Marshal()}
		r, err := l.Decode()
		if got := l.HasToken(); err != nil || r.State.Devices[0] != c.device || got != c.want || l.record != nil {
			t.Errorf("%+v: decoded %+v (%v), has a token: %t, kept %+v", c.device, r, err, got, l.record)
		}
	}
}

func TestACallShowsWithoutDecoding(t *testing.T) {
	for _, c := range []*callRecord{nil, {Controlling: "c1"}} {
		l := &Loaded{User: "sip:a@mc.test", data: (&Record{State: stateRecord{Clients: []clientRecord{{CallID: "s1", Call: c}}}}).Marshal()}
		encoded := l.MayHaveCall()
		l.decodeForGood()
		if want := c != nil; encoded != want || l.MayHaveCall() != want {
			t.Errorf("with the call %+v: %t, and %t once decoded", c, encoded, l.MayHaveCall())
		}
	}
}
