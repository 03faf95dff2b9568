package sip

import (
	"cmp"
	"slices"
	"strings"

	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/mime"
	"example.org/mcptt/internal/mcptt/uri"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/protect"
	"example.org/mcptt/internal/sip/transaction"
	"example.org/mcptt/internal/user"
)

// All of this file runs on the goroutines that read the sockets.

const allow = "INVITE, ACK, CANCEL, BYE, REFER, UPDATE, PRACK, OPTIONS, INFO, MESSAGE, REGISTER, PUBLISH, SUBSCRIBE, NOTIFY"

var allowed = strings.Split(allow, ", ")

// Peers require these of a participating function, whether or not they use them.
var tolerated = []string{
	"100rel", "answermode", "multiple-refer", "norefersub", "precondition", "recipient-list-invite",
	"replaces", "resource-priority", "sec-agree", "tdialog", "timer",
}

var errNoDialog = mcptt.Refuse(481, "no such dialog")

// job is the rest of the work on a request, for the owner of a user.
type job struct {
	userID string // empty if there is none, or none yet
	run    func(*Agent) *mcptt.Refusal
}

// Dispatch is a [transaction.Dispatcher].
func (l *Layer) Dispatch(in *transaction.Incoming) (transaction.Owner, func()) {
	j, refusal := l.dispatch(in)
	a := l.cfg.AgentFor(cmp.Or(j.userID, in.CallID))
	if refusal != nil {
		return a.owner, func() { l.refuseUnread(in, j.userID, refusal) }
	}
	return a.owner, func() {
		a.whenRequestIsReadable(in, func() {
			if refusal := j.run(a); refusal != nil {
				l.refuseUnread(in, j.userID, refusal)
			}
		})
	}
}

// dispatch is RFC 3261 8.2.
func (l *Layer) dispatch(in *transaction.Incoming) (job, *mcptt.Refusal) {
	if refusal := cmp.Or(checkMethod(in.Method), checkRequire(in), l.checkInterval(in)); refusal != nil {
		return job{}, refusal
	}
	if in.To.Tag() != "" && in.Method != "REGISTER" && in.Method != "PUBLISH" {
		return l.dispatchInDialog(in)
	}
	switch in.Method {
	case "INVITE":
		return l.dispatchInvite(in)
	case "REFER":
		return l.dispatchRefer(in)
	case "REGISTER":
		return l.dispatchRegister(in)
	case "PUBLISH":
		return l.dispatchPublish(in)
	case "SUBSCRIBE":
		return l.fromClientToAny(in, (*Agent).readSubscribe)
	case "MESSAGE":
		if inviter := l.inviter(in.Asserted()); inviter != "" {
			return l.fromControlling(in, inviter, (*Agent).readControllingMessage)
		}
		return l.fromClient(in, (*Agent).readClientMessage)
	case "OPTIONS":
		return job{run: func(*Agent) *mcptt.Refusal { in.Respond(200, capabilities()); return nil }}, nil
	default:
		return job{}, mcptt.Refuse(481, "%s needs a dialog, but To has no tag", in.Method)
	}
}

func checkMethod(method string) *mcptt.Refusal {
	if slices.Contains(allowed, method) {
		return nil
	}
	return mcptt.Refuse(501, "the method is unknown").With("Allow", allow)
}

func checkRequire(in *transaction.Incoming) *mcptt.Refusal {
	unsupported := slices.DeleteFunc(in.List("Require"), func(option string) bool {
		return slices.Contains(tolerated, strings.ToLower(option))
	})
	if len(unsupported) == 0 {
		return nil
	}
	return mcptt.Refuse(420, "Require names an extension that is not supported").With("Unsupported", strings.Join(unsupported, ", "))
}

// checkPSI minds only the user part, since proxies and load tools rewrite the host.
func (l *Layer) checkPSI(in *transaction.Incoming) *mcptt.Refusal {
	if target, _ := uri.Parse(in.URI); target.User != l.psiUser {
		return mcptt.Refuse(404, "the Request-URI is not this server's public service identity")
	}
	return nil
}

func (l *Layer) dispatchInDialog(in *transaction.Incoming) (job, *mcptt.Refusal) {
	id := leg.ID(in.To.Tag())
	switch p, found := l.dialogs.find(id); {
	case !found:
		return job{}, errNoDialog
	// The core need not assert an identity inside a dialog. If it does, that counts.
	case !p.role.isClient() || in.Header("P-Asserted-Identity") == "" || l.cfg.Users.IsOwner(in.Asserted(), p.user()):
		return dialogJob(p.userID, id, in, (*Dialog).receive, errNoDialog), nil
	case p.role.isSubscription():
		return job{}, mcptt.Refuse(403, "the subscription belongs to another user")
	default:
		return job{}, user.ErrNotOwner
	}
}

// dialogJob has a dialog read a request, unless it has gone by then.
func dialogJob(userID string, id leg.ID, in *transaction.Incoming, read func(*Dialog, *transaction.Incoming) *mcptt.Refusal, gone *mcptt.Refusal) job {
	return job{userID, func(a *Agent) *mcptt.Refusal {
		if d := a.owner.Dialog(id); d != nil {
			return read(d, in)
		}
		return gone
	}}
}

func (l *Layer) dispatchInvite(in *transaction.Incoming) (job, *mcptt.Refusal) {
	contact, hasContact := in.Contact()
	if !hasContact && len(in.Asserted()) > 0 { // or its isfocus would seem to be missing
		_, refusal := in.Dialog()
		return job{}, fromSIP(refusal)
	}
	_, isFocus := contact.Params.Get("isfocus")
	switch inviter, refusal := l.trust.Load().controlling.CheckInviter(in.Asserted(), isFocus); {
	case refusal != nil:
		return job{}, refusal
	case inviter != "":
		j, refusal := l.fromControlling(in, inviter, (*Agent).readControllingInvite)
		return j, cmp.Or(refusal, checkHops(in.Message))
	default:
		return l.fromClientToAny(in, (*Agent).readClientInvite)
	}
}

type clientReader func(*Agent, *transaction.Incoming, user.User, body) *mcptt.Refusal

// fromClient takes a client's request to the PSI.
func (l *Layer) fromClient(in *transaction.Incoming, read clientReader) (job, *mcptt.Refusal) {
	if refusal := l.checkPSI(in); refusal != nil {
		return job{}, refusal
	}
	return l.fromClientToAny(in, read)
}

// fromClientToAny also takes one to any other URI, which may be a session identity.
func (l *Layer) fromClientToAny(in *transaction.Incoming, read clientReader) (job, *mcptt.Refusal) {
	u, refusal := l.cfg.Users.Sender(in.Asserted())
	if refusal != nil {
		return job{}, cmp.Or(l.checkPSI(in), refusal)
	}
	return job{u.ID, func(a *Agent) *mcptt.Refusal {
		from := l.sentBy(u, in.Message)
		b, refusal := l.readFrom(from, u.ID, in.Message)
		if refusal != nil {
			return refusal
		}
		return a.readAs(from, func() *mcptt.Refusal { return read(a, in, u, b) })
	}}, nil
}

// fromControlling takes a request whose user only the body names. A search finds that in
// nearly every body. One that is written in some other way has to be parsed here.
func (l *Layer) fromControlling(in *transaction.Incoming, inviter string, read func(*Agent, *transaction.Incoming, user.User, body, user.Invitation) *mcptt.Refusal) (job, *mcptt.Refusal) {
	from := l.cfg.Keys.Controlling(nil, inviter)
	var named string
	var opened mime.Parts
	if from == nil {
		named = mcptt.PeekRequestURI(in.Body)
	}
	if named == "" {
		var refusal *mcptt.Refusal
		named, opened, refusal = l.findCallee(from, in)
		if refusal != nil {
			return job{}, refusal
		}
	}
	id, refusal := requestedIdentity(named)
	if refusal != nil {
		return job{}, refusal
	}
	return job{id, func(a *Agent) *mcptt.Refusal {
		var b body
		var refusal *mcptt.Refusal
		if opened == nil {
			b, refusal = l.readFrom(nil, id, in.Message)
		} else {
			b, refusal = readParts(in.Message, opened)
		}
		info := b.Params()
		if refusal == nil && info.RequestURI != named {
			refusal = mcptt.Refuse(400, "the body has an mcptt-request-uri outside its mcptt-Params")
		}
		u, unknown := l.cfg.Users.Callee(id)
		if refusal = cmp.Or(refusal, unknown); refusal != nil {
			return refusal
		}
		invitation := user.Invitation{Inviter: inviter, Group: info.CallingGroup, AssociatedGroup: info.AssociatedGroup}
		return a.readAs(from, func() *mcptt.Refusal { return read(a, in, u, b, invitation) })
	}}, nil
}

// findCallee opens a body, and reads all but its SDP: no name in that has been looked up yet.
func (l *Layer) findCallee(from *protect.Peer, in *transaction.Incoming) (named string, opened mime.Parts, _ *mcptt.Refusal) {
	parts, refusal := splitBody(in.Message)
	if refusal != nil {
		return "", nil, refusal
	}
	opened, wasProtected, err := from.Open(parts)
	if err != nil {
		return "", nil, l.reportFault("", in.CallID, protect.Refuse(err))
	}
	b, refusal := readParts(in.Message, slices.DeleteFunc(slices.Clone(opened), func(p mime.Part) bool { return p.Type == mime.TypeSDP }))
	named = b.Params().RequestURI
	if wasProtected {
		l.cfg.OnOpening(Opening{User: uri.IdentityOrText(named), CallID: in.CallID, Parts: opened})
	}
	return named, opened, refusal
}

// dispatchRefer takes the published form of a REFER, outside the session's dialog.
func (l *Layer) dispatchRefer(in *transaction.Incoming) (job, *mcptt.Refusal) {
	id, p := l.findSession(in)
	var owner *user.User
	if id != "" {
		owner = new(p.user())
	}
	leaves := strings.Contains(strings.ToLower(in.Header("Refer-To")), ";method=bye")
	if refusal := l.cfg.Users.CheckReferrer(in.Asserted(), owner, leaves); refusal != nil {
		return job{}, refusal
	}
	return dialogJob(p.userID, id, in, (*Dialog).readRefer, user.ErrNoSession), nil
}

// findSession goes by the Request-URI, or else by Target-Dialog (RFC 4538), whose two
// tags clients give in either order. The ID is empty if there is none.
func (l *Layer) findSession(in *transaction.Incoming) (leg.ID, party) {
	target, _ := uri.Parse(in.URI)
	var candidates []string
	if id, ok := strings.CutPrefix(target.User, sessionPrefix); ok && target.User != l.psiUser {
		candidates = []string{id}
	} else {
		_, params, _ := strings.Cut(in.Header("Target-Dialog"), ";")
		local, _ := message.Params(params).Get("local-tag")
		remote, _ := message.Params(params).Get("remote-tag")
		candidates = []string{local, remote, in.To.Tag()}
	}
	for _, id := range candidates {
		if p, found := l.dialogs.find(leg.ID(id)); found && p.role == ClientLeg {
			return leg.ID(id), p
		}
	}
	return "", party{}
}

// dispatchRegister takes the third-party REGISTER of TS 24.379 7.3.2. The S-CSCF sends
// it, and names the user in To.
func (l *Layer) dispatchRegister(in *transaction.Incoming) (job, *mcptt.Refusal) {
	publicID, err := uri.Identity(in.To.URI)
	if err != nil {
		return job{}, mcptt.Refuse(400, "To %v", err)
	}
	u, _ := l.cfg.Users.Asserted([]string{publicID})
	return job{u.ID, func(a *Agent) *mcptt.Refusal { return a.readRegister(in, publicID) }}, l.cfg.Users.CheckRegistrar(in.Asserted(), publicID)
}

func (l *Layer) dispatchPublish(in *transaction.Incoming) (job, *mcptt.Refusal) {
	switch token(in.Header("Event")) {
	case "poc-settings": // whose token may name a user whom the identities do not
		u, _ := l.cfg.Users.Asserted(in.Asserted())
		return job{u.ID, func(a *Agent) *mcptt.Refusal { return a.readSettings(in) }}, l.checkPSI(in)
	case "presence":
		return l.fromClient(in, (*Agent).readAffiliation)
	default:
		return job{}, cmp.Or(l.checkPSI(in), badEvent("poc-settings, presence"))
	}
}
