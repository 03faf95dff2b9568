package config

import "testing"

func TestEnvironmentWinsOverTheFile(t *testing.T) {
	want := everyValue
	want.SIP.TrustedPeers, want.SIP.NextHop = prefixes("::1/128", "172.16.0.0/12"), ""
	want.Limits.SessionsPerUser, want.UnknownUsers, want.Media.Forwarder = 9, Accept, "kernel"
	loads(t, want, everyKey,
		"MCPTT_SIP_TRUSTED_PEERS=::1, 172.16.0.0/12,",
		`MCPTT_SIP_NEXT_HOP=""`,
		"MCPTT_LIMITS_SESSIONS_PER_USER=9\r",
		"MCPTT_UNKNOWN_USERS=accept",
		"MCPTT_MEDIA_FORWARDER='kernel'",
		"MCPTT_ADMIN_TOKEN=",
	)
}

func TestEnvironmentThatIsNotOurs(t *testing.T) {
	loads(t, Default(), "",
		"HOME=/home/mcptt", "MCPTT=1", "MCPTT_CONFIG=/etc/site.yaml",
		// Services named mcptt, mcptt-media and mcptt-users.
		"MCPTT_SERVICE_HOST=10.96.0.9", "MCPTT_SERVICE_PORT=5060", "MCPTT_SERVICE_PORT_SIP_UDP=5060",
		"MCPTT_PORT=udp://10.96.0.9:5060", "MCPTT_PORT_5060_UDP=udp://10.96.0.9:5060",
		"MCPTT_PORT_5060_UDP_PROTO=udp", "MCPTT_PORT_5060_UDP_PORT=5060", "MCPTT_PORT_5060_UDP_ADDR=10.96.0.9",
		"MCPTT_MEDIA_PORT=udp://10.96.0.10:20000", "MCPTT_USERS_SERVICE_HOST=10.96.0.11",
	)
}

func TestBadEnvironment(t *testing.T) {
	for entry, want := range map[string]string{
		"MCPTT_TIMERS_T55=2":               `MCPTT_TIMERS_T55: timers.t55: "2" has no unit`,
		"MCPTT_SIP_LISTEN=udp://192.0.2.1": "MCPTT_SIP_LISTEN: unknown_users: must be stated",
		"MCPTT_MEDIA_PORT=100-200":         "MCPTT_MEDIA_PORT: unknown variable: did you mean MCPTT_MEDIA_PORTS?",
		"mcptt_log_level=debug":            "mcptt_log_level: unknown variable: did you mean MCPTT_LOG_LEVEL?",
		"MCPTT_SIP_PORT=5070":              "MCPTT_SIP_PORT: unknown variable: unset it",
		"MCPTT_USERS_0_ID=sip:a@b":         "MCPTT_USERS_0_ID: the environment cannot set users or controlling",
	} {
		refuses(t, want, "", entry)
	}
}
