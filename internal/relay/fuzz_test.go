package relay

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/pion/stun/v4"
)

// A check counts only if it is the one that was signed, and only as far as it was signed.
func FuzzICECheck(f *testing.F) {
	const headerSize, fingerprintSize = 20, 8
	key, b := stun.NewShortTermIntegrity("our password"), &block{byUfrag: map[string]*Leg{"ours": {}}}
	signed := stun.MustBuild(stun.BindingRequest, stun.NewUsername("ours:"+theirs.Ufrag), priority(1), key)
	f.Add(signed.Raw, true)
	f.Add(signed.Raw, false)
	f.Add(join(signed.Raw, unhex("00250000")), true) // USE-CANDIDATE
	f.Fuzz(func(t *testing.T, given []byte, fingerprint bool) {
		data := slices.Clone(given)
		if fingerprint && len(data) >= headerSize { // anyone can add that, but the fuzzer would not find it
			binary.BigEndian.PutUint16(data[2:], uint16(len(data)-headerSize+fingerprintSize))
			data = binary.BigEndian.AppendUint32(join(data, unhex("80280004")), stun.FingerprintValue(data))
		}
		var rd reader
		switch counts := rd.checkedLeg(b, data) != nil && authentic(&rd.request, key); {
		case !counts && fingerprint && bytes.Equal(given, signed.Raw):
			t.Error("the signed check is refused")
		case counts && (!bytes.HasPrefix(data[wordSize:], signed.Raw[wordSize:]) || len(rd.request.Attributes) != 2):
			t.Errorf("%x counts, with the attributes %v", data, rd.request.Attributes)
		}
	})
}
