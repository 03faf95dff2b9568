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
