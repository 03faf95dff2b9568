package sip

import (
	"sync/atomic"

	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mailbox"
	"example.org/mcptt/internal/mcptt/uri"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/overload"
	"example.org/mcptt/internal/sip/transaction"
	"example.org/mcptt/internal/user"
)

// transactionShare is how many more open transactions each rank may find than the one below it.
const transactionShare = transaction.MaxOpen / overload.Ranks

var (
	errOverloaded = message.Refuse(503, "the server is overloaded")
	// Not 503, after which a proxy would keep everyone's requests from us (RFC 3261 21.5.4).
	errTooFast = &message.Refusal{Status: 486, Cause: "the user sends too many requests", Temporary: true}
)

// gate is what [Layer.admit] keeps.
type gate struct {
	owners   []transaction.Owner
	governor overload.Governor
	quota    *overload.Quota
	shed     [overload.Ranks]atomic.Uint64
	tooFast  atomic.Uint64
}

// Shed returns how many requests an overload has refused, by rank, and under
// "identity" how many [Config.RequestsPerIdentity] has. Zeros are included.
func (l *Layer) Shed() map[string]uint64 {
	counts := map[string]uint64{"identity": l.gate.tooFast.Load()}
	for rank := range overload.Rank(overload.Ranks) {
		counts[rank.String()] = l.gate.shed[rank].Load()
	}
	return counts
}

// Overloaded reports whether requests are being shed.
func (l *Layer) Overloaded() bool { return l.gate.governor.Sheds() }

// admit is a [transaction.Gate]. While all is well it ranks nothing.
func (l *Layer) admit(in *transaction.Incoming, load mailbox.Load, open int) *message.Refusal {
	g := &l.gate
	for _, owner := range g.owners { // only the body says which will get the request
		load = load.Worst(owner.Load())
	}
	if g.governor.Troubled(load) || open >= transactionShare {
		if rank := l.rank(in); open >= int(rank+1)*transactionShare || !g.governor.Admits(rank, load) {
			g.shed[rank].Add(1)
			return errOverloaded
		}
	}
	if g.quota == nil {
		return nil
	}
	if id := l.charged(in).ID; id != "" && !g.quota.Take(id) && !g.quota.TakeReserve(id, l.rank(in)) {
		g.tooFast.Add(1)
		return errTooFast
	}
	return nil
}

func (l *Layer) rank(in *transaction.Incoming) overload.Rank {
	rank := overload.RankOf(l.inClear(in), l.cfg.Priorities)
	if rank != overload.Emergency {
		return rank
	}
	switch limits := l.charged(in).Limits; {
	case limits == nil || !limits.NoEmergency:
		return rank
	case in.To.Tag() != "" && in.Method != "REFER":
		return overload.Ongoing
	default:
		return overload.Call
	}
}

// charged returns the user against whom a request counts. It has no ID for a
// controlling function's, and for one that names no sender.
func (l *Layer) charged(in *transaction.Incoming) user.User {
	identities := in.Asserted()
	switch p, inDialog := l.dialogs.find(leg.ID(in.To.Tag())); {
	case inDialog && !p.role.isClient():
		return user.User{}
	case inDialog && len(identities) == 0:
		u, _ := l.cfg.Users.ByID(p.userID)
		return user.User{ID: p.userID, Limits: u.Limits}
	}
	if in.Method == "REGISTER" { // which the S-CSCF sends for all its users
		if _, isUser := l.cfg.Users.Known(identities); !isUser {
			id, _ := uri.Identity(in.To.URI)
			identities = []string{id}
		}
	}
	if len(identities) == 0 || l.inviter(identities) != "" {
		return user.User{}
	}
	if u, known := l.cfg.Users.Asserted(identities); known {
		return u
	}
	return user.User{ID: user.Preferred(identities)}
}
