package config

import (
	"strings"
	"testing"
)

func TestWarnings(t *testing.T) {
	const outside = "MCPTT_UNKNOWN_USERS=accept MCPTT_SIP_LISTEN=udp://192.0.2.10 "
	for environ, want := range map[string]string{
		"":      "",
		outside: "media.address: 127.0.0.1 is loopback",
		outside + "MCPTT_MEDIA_ADDRESS=192.0.2.10":                                         "",
		outside + "MCPTT_MEDIA_ADDRESS=192.0.2.10 MCPTT_MEDIA_CORE_ADDRESS=127.0.0.1":      "media.core_address: 127.0.0.1 is loopback",
		"MCPTT_SIP_NEXT_HOP=sip:192.0.2.1;lr":                                              "sip.next_hop: 192.0.2.1 is not a trusted peer",
		"MCPTT_SIP_TRUSTED_PEERS=192.0.2.1":                                                "controlling[0].uri: 127.0.0.1 is not a trusted peer",
		"MCPTT_SIP_TRUSTED_PEERS=192.0.2.1 MCPTT_SIP_NEXT_HOP=sip:scscf.test":              "",
		"MCPTT_SIP_LISTEN=udp://127.0.0.1 MCPTT_SIP_NEXT_HOP=sip:scscf.test;transport=tcp": "sip.next_hop: no listener has the transport tcp",
	} {
		cfg, err := Load("", strings.Fields(environ))
		if err != nil {
			t.Fatal(err)
		}
		if got := cfg.Warnings(); len(got) != min(len(want), 1) || !strings.HasPrefix(strings.Join(got, ""), want) {
			t.Errorf("%s: got %q, want %q", environ, got, want)
		}
	}
}

func TestAContactThatIsNotTrusted(t *testing.T) {
	cfg, _ := load(t, "users: [{id: sip:a@b, contact: sip:192.0.2.1}]")
	if got := cfg.Warnings(); len(got) != 1 || !strings.HasPrefix(got[0], "users[0].contact: 192.0.2.1 is not a trusted peer") {
		t.Errorf("got %q", got)
	}
}
