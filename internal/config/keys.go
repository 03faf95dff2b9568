package config

import (
	"cmp"
	"time"
)

const (
	maxRetransmit = 4 * time.Second // TS 24.380 table 11.1.4-1
	maxInviteWait = 10 * time.Minute
	maxCounter    = 255
	maxSessions   = 10_000_000
)

// keys binds every key to the field of c that it sets.
func (c *Config) keys() []key {
	return []key{
		section("sip",
			values("listen", &c.SIP.Listen, parseListener),
			value("psi", &c.SIP.PSI, parseIdentity),
			value("advertise", &c.SIP.Advertise, optional(parseHost)),
			values("trusted_peers", &c.SIP.TrustedPeers, parsePrefix),
			value("next_hop", &c.SIP.NextHop, optional(parseTarget)),
		),
		records("controlling", &c.Controlling, "uri"),
		section("media",
			value("address", &c.Media.Address, parseLocalAddr),
			value("advertise", &c.Media.Advertise, optional(parseReachableAddr)),
			values("allowed_peers", &c.Media.AllowedPeers, parsePrefix),
			value("ports", &c.Media.Ports, parsePortRange),
			value("forwarder", &c.Media.Forwarder, oneOf("auto", "kernel", "socket")),
			fixed("nat", onlyFalse("learning a client's address behind NAT")),
		),
		section("timers",
			value("t55", &c.Timers.T55, durationUpTo(maxRetransmit)),
			value("c55", &c.Timers.C55, countUpTo(maxCounter)),
			value("t56", &c.Timers.T56, durationUpTo(maxRetransmit)),
			value("c56", &c.Timers.C56, countUpTo(maxCounter)),
			value("setup", &c.Timers.Setup, durationUpTo(maxInviteWait)),
			value("ring", &c.Timers.Ring, durationUpTo(maxInviteWait)),
		),
		section("calls",
			fixed("early_answer", onlyFalse("answering before the Acknowledgement")),
			fixed("final_disconnect", onlyFalse("a Disconnect when T55 runs out")),
		),
		section("limits",
			value("sessions", &c.Limits.Sessions, countUpTo(maxSessions)),
			value("sessions_per_user", &c.Limits.SessionsPerUser, countUpTo(maxSessions)),
		),
		records("users", &c.Users, "id"),
		value("unknown_users", &c.UnknownUsers, oneOf(Accept, Reject)),
		section("admin",
			value("listen", &c.Admin.Listen, parseHostPort),
			value("token", &c.Admin.Token, parseToken),
		),
		fixed("store", onlyMemory),
		section("log",
			value("level", &c.Log.Level, parseLevel),
		),
	}
}

func (c *Controlling) keys() []key {
	return []key{
		value("match", &c.Match, parsePattern),
		value("uri", &c.URI, parseTarget),
		values("identities", &c.Identities, parseIdentity),
	}
}

func (c *Controlling) fillDefaults() {
	c.Match = cmp.Or(c.Match, "*")
	if id, err := parseIdentity(c.URI); err == nil && len(c.Identities) == 0 {
		c.Identities = []string{id}
	}
}

func (u *User) keys() []key {
	return []key{
		value("id", &u.ID, parseIdentity),
		value("public_id", &u.PublicID, optional(parseIdentity)),
		value("answer_mode", &u.AnswerMode, oneOf(Automatic, Manual)),
	}
}

func (u *User) fillDefaults() {
	u.PublicID = cmp.Or(u.PublicID, u.ID)
	u.AnswerMode = cmp.Or(u.AnswerMode, Automatic)
}
