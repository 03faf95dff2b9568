// Package sip turns SIP messages into the events of package call, and its effects into
// messages. It keeps the dialogs and their session timers. Who may do what is decided
// in packages user and call.
//
// A socket's reader runs only [Layer.Dispatch], which finds a request's user from its
// headers. All else, the parsing of the body included, runs on that user's [Owner].
package sip

import (
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/uri"
	"example.org/mcptt/internal/pack"
	"example.org/mcptt/internal/sip/overload"
	"example.org/mcptt/internal/sip/protect"
	"example.org/mcptt/internal/sip/transaction"
	tokens "example.org/mcptt/internal/token"
	"example.org/mcptt/internal/user"
)

// Config is what [NewLayer] needs.
type Config struct {
	PSI         string
	Users       *user.Directory
	Controlling user.Routes
	// AgentFor returns the agent that owns a user. Any other text, too, must
	// lead to some agent. It is called from several goroutines.
	AgentFor func(userID string) *Agent
	Log      zerolog.Logger

	Tokens *tokens.Verifier // nil if no token can be verified
	// Verifier runs the verification of tokens, apart from calls. It reports false if it has no room.
	Verifier func(func()) bool

	Keys *protect.Keys
	// Opener is as Verifier, for the uploads of CSKs.
	Opener func(func()) bool

	SessionInterval time.Duration // RFC 4028
	Core            bool          // every request outside a dialog goes to the next hop
	AssertUser      bool          // toward a controlling function, in place of the PSI
	// RequestsPerIdentity is how many requests one user may send in a second; 0 for any number.
	RequestsPerIdentity int
	Priorities          mcptt.ResourcePriorities

	// These may be called on any goroutine.
	// OnCallID is told whose a Call-ID is, each time that a request bears it.
	OnCallID func(CallIDLink)
	// OnRefusal is told of each refusal that is a failure of service, and that no [call.Outcome] reports.
	OnRefusal func()
	// OnEmergencyRefused is told of an emergency that package call will never see.
	OnEmergencyRefused func(userID string, r call.Urgent)
	// OnOpening is told of each protected body.
	OnOpening func(Opening)
	// OnDeregistration is told of each, whether or not it finds a user.
	OnDeregistration func(call.Deregistered)
}

// CallIDLink says whose the messages with a Call-ID are.
type CallIDLink struct {
	User    string
	Session leg.ID // if it is known here
	CallID  string
	Client  bool // else the peer is a controlling function
}

// Layer finds the user whom each request is about.
type Layer struct {
	cfg          Config
	psiUser      string
	transactions *transaction.Layer
	log          zerolog.Logger // at a limited rate
	trust        atomic.Pointer[trust]
	gate         gate
	byes         atomic.Int64
	dialogs      index // for the readers; an owner has its own
}

// trust is the part of [Config] that [Layer.Reload] replaces.
type trust struct {
	controlling user.Routes
	tokens      *tokens.Verifier
}

// NewLayer returns a layer whose [Layer.Dispatch] is ready to serve t, and which guards t against overload.
func NewLayer(t *transaction.Layer, cfg Config) *Layer {
	psi, _ := uri.Parse(cfg.PSI) // the configuration has checked it
	l := &Layer{
		cfg: cfg, psiUser: psi.User, transactions: t,
		log: cfg.Log.Sample(&zerolog.BurstSampler{Burst: 50, Period: time.Second}),
	}
	l.Reload(cfg.Controlling, cfg.Tokens)
	l.gate.quota = overload.NewQuota(cfg.RequestsPerIdentity)
	t.SetGate(l.admit)
	t.BeforeInvite(beforeInvite)
	t.BeforeAck(beforeAck)
	return l
}

// Reload replaces [Config.Controlling] and [Config.Tokens]. It may be called on any goroutine.
func (l *Layer) Reload(controlling user.Routes, verifier *tokens.Verifier) {
	l.trust.Store(&trust{controlling, verifier})
}

// inviter returns the one of some asserted identities that is a controlling function's, or "".
func (l *Layer) inviter(identities []string) string {
	return l.trust.Load().controlling.Inviter(identities)
}

// Serves reports whether a Contact of ours still leads here.
func (l *Layer) Serves(contact string) bool { return l.transactions.Serves(contact) }

// Byes returns how many of our BYEs wait for their response.
func (l *Layer) Byes() int { return int(l.byes.Load()) }

// Owner runs all that concerns some users, and keeps each leg's dialog beside its ports.
type Owner interface {
	transaction.Owner
	// Deliver is never called from within [Agent.Do].
	Deliver(userID string, ev call.Event)
	// Changed says that [Dialog.Save] would give something new.
	Changed(userID string)
	// WriteAhead is Changed for what must outlive the process from now on.
	WriteAhead(userID string)
	// SetDialog with nil says that a dialog has gone.
	SetDialog(leg.ID, *Dialog)
	// Dialog unpacks one that is packed. It returns nil if the owner has none.
	Dialog(leg.ID) *Dialog
}

// Agent is the SIP side of the users of one owner. Only the owner may use it.
type Agent struct {
	*Layer
	owner     Owner
	requests  map[call.Request]*request
	last      call.Request
	held      map[leg.ID][]*held   // by dialog, oldest first
	referrals map[string]*referral // by the Call-ID of their call
	// These are by user: dialogs that wait for our CANCEL or BYE to take effect, and the last process's INVITEs to refuse.
	ending  map[string][]*Dialog
	orphans map[string][]transaction.UnansweredInvite
	// cancelling has, by user, an earlier process's INVITEs whose CANCEL has no response yet.
	cancelling map[string][]transaction.SentInvite
	sender     *protect.Peer // of the request outside a dialog that is being read
	packer     pack.Writer
}

// NewAgent must be called for each owner before any request is dispatched.
func (l *Layer) NewAgent(owner Owner) *Agent {
	l.gate.owners = append(l.gate.owners, owner)
	return &Agent{
		Layer: l, owner: owner, requests: map[call.Request]*request{}, held: map[leg.ID][]*held{}, referrals: map[string]*referral{},
		ending: map[string][]*Dialog{}, orphans: map[string][]transaction.UnansweredInvite{},
		cancelling: map[string][]transaction.SentInvite{},
	}
}

// Do carries out an effect of a user's.
func (a *Agent) Do(userID string, effect call.SIPEffect) {
	inDialog := func(id leg.ID, do func(*Dialog)) {
		if d := a.owner.Dialog(id); d != nil {
			do(d)
		}
	}
	switch e := effect.(type) {
	case call.Reply:
		a.reply(e)
	case call.PassOn:
		a.passOn(e)
	case call.SendInvite:
		e.Content = inherit("INVITE", e.To, e.Content)
		a.sendInvite(userID, e)
	case call.Forward:
		e.Content = inherit(e.Method, e.To, e.Content)
		a.forwardIfWanted(userID, e)
	case call.SendReinvite:
		e.Content = inherit("INVITE", call.Address{}, e.Content)
		inDialog(e.Leg, func(d *Dialog) { d.sendReinvite(e) })
	case call.CancelReinvite:
		inDialog(e.Leg, func(d *Dialog) { d.cancelReinvite(e.Reason) })
	case call.HangUp:
		inDialog(e.Leg, func(d *Dialog) {
			d.hangUp(e.Reason)
			if e.Unresponsive && d.out != nil {
				d.out.Abandon()
			}
		})
	case call.Unsubscribe:
		inDialog(e.Dialog, func(d *Dialog) { d.unsubscribe(e.Event) })
	case call.Verify:
		inDialog(e.Leg, (*Dialog).Verify)
	case call.Forget:
		inDialog(e.Dialog, (*Dialog).remove)
	}
}
