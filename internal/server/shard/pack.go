package shard

import (
	"strings"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/pack"
	"example.org/mcptt/internal/relay"
	"example.org/mcptt/internal/sip"
	"example.org/mcptt/internal/timers"
	"example.org/mcptt/internal/user"
)

// This file packs a user at rest into one string: their ID, their [Outline], and then, compressed,
// their [call.User], their dialogs, and those legs that the relay can park. Routes and keys stay as they
// are, since other goroutines use those. Whatever needs the user unpacks them, in a few microseconds.

const (
	// packSteps is how often in [Config.PackAfter] users are packed. Those of one step share a wake-up.
	packSteps = 16
	// maxPackWait bounds the wait of a user whose dialog stays in use.
	maxPackWait = time.Minute
)

// packedLeg is what is packed of a leg's [resources].
type packedLeg struct {
	id                  leg.ID
	hasDialog, hasPorts bool
	dialog              sip.PackedDialog
	ports               relay.ParkedLeg
}

// packer is the room that packing uses again.
type packer struct {
	pack.Writer
	outline Outline
	legs    []packedLeg
	// Each serves users of one sort: by their groups, up to three, and then by what they have beside.
	compressors [4]struct{ noLeg, idle, inCall pack.Compressor }
}

func (p *packer) compressor() *pack.Compressor {
	switch alike := &p.compressors[min(len(p.outline.Groups), len(p.compressors)-1)]; {
	case len(p.outline.Legs) == 0:
		return &alike.noLeg
	case p.outline.hasCall():
		return &alike.inCall
	default:
		return &alike.idle
	}
}

// begin reports whether a user can be packed. If so, end must follow.
func (p *packer) begin(u *call.User) bool {
	profile, keys := u.User, u.Keys
	u.User, u.Keys = user.User{}, nil
	pack.Write(&p.Writer, u)
	u.User, u.Keys, p.legs = profile, keys, p.legs[:0]
	if p.Failed() {
		p.Finish()
		return false
	}
	p.outline.set(u)
	return true
}

// end adds the packer's legs. Those and the outline are plain values, and cannot fail.
func (p *packer) end(userID string) (packed string) {
	pack.Write(&p.Writer, &p.legs)
	whole, _ := p.Finish()
	pack.Write(&p.Writer, &p.outline)
	outline, _ := p.Finish()
	return p.compressor().Append(userID+outline, whole)
}

// read returns a user with no profile and no keys, and leaves their legs in the packer.
func (p *packer) read(packed string) *call.User {
	r, u := pack.NewReader(packed), new(call.User)
	p.outline.read(&r)
	r, p.legs = pack.NewReader(p.compressor().Expand(r.Rest())), p.legs[:0]
	pack.Read(&r, u)
	pack.Read(&r, &p.legs)
	return u
}

// packIn sets an unpacked user's alarm: for their deadline, or else to pack them after a wait.
func (sh *shard) packIn(u *member, wait time.Duration) {
	next := u.Deadline()
	if u.AtRest(sh.set.calls.Load()) {
		next = timers.Earliest(next, time.Now().Add(wait).Round(sh.PackAfter/packSteps))
	}
	u.packWait = wait
	u.alarm.SetRinger(next, sh, u)
}

// Ring is [timers.Ringer].
func (u *member) Ring() {
	switch sh := u.owner; {
	case u.User == nil:
		sh.unpacked(u.id)
	case sh.users[u.id] != u || timers.Due(u.Deadline(), time.Now()):
		sh.Deliver(u.id, call.Tick{})
	default:
		if packed := sh.pack(u); !packed {
			sh.packIn(u, min(2*u.packWait, maxPackWait))
		}
	}
}

// moveID has the user's ID share another string's room. Go replaces a map's key too when it is assigned to.
func (sh *shard) moveID(u *member, same string) { u.id, sh.users[same] = same, u }

func (sh *shard) atRest(u *member) bool {
	for id := range u.Legs() {
		if d := sh.leg(id).dialog; d != nil && !d.AtRest() {
			return false
		}
	}
	return u.AtRest(sh.set.calls.Load())
}

// pack does nothing unless the user and their dialogs are at rest.
func (sh *shard) pack(u *member) (packed bool) {
	p := &sh.packer
	if sh.users[u.id] != u || !sh.atRest(u) || !p.begin(u.User) {
		return false
	}
	due := u.Deadline()
	for id := range u.Legs() {
		l := packedLeg{id: id}
		sh.changeLeg(id, func(r *resources) { due = timers.Earliest(due, l.take(r)) })
		p.legs = append(p.legs, l)
	}
	u.User, u.packed = nil, p.end(u.id)
	sh.moveID(u, u.packed[:len(u.id)])
	sh.set.packed.Add(1)
	u.alarm.SetRinger(due, sh, u)
	return true
}

// take returns when the leg's dialog has something to do, or the zero time.
func (l *packedLeg) take(r *resources) (due time.Time) {
	if r.route != nil {
		r.route.voice.letGo()
	}
	if r.dialog == nil {
		return due
	}
	l.dialog, due = r.dialog.Pack()
	l.hasDialog, r.dialog = true, nil
	if r.ports != nil && r.protection == nil {
		l.ports, l.hasPorts = r.ports.Park(relay.Tag(sip.DigestOf(l.id)))
	}
	if l.hasPorts {
		r.ports = nil
	}
	return due
}

// unpacked returns a user who is ready for use, or nil if nothing is kept for them. What has fallen due rings afterwards.
func (sh *shard) unpacked(userID string) *member {
	u := sh.users[userID]
	if u == nil || u.User != nil {
		return u
	}
	u.User, u.packed = sh.packer.read(u.packed[len(u.id):]), ""
	sh.moveID(u, strings.Clone(u.id))
	u.ID, u.Keys = u.id, u.published
	sh.set.packed.Add(-1)
	for i := range sh.packer.legs {
		l := &sh.packer.legs[i]
		id := leg.ID(strings.Clone(string(l.id))) // it may outlast the rest
		sh.changeLeg(id, func(r *resources) {
			if l.hasDialog {
				r.dialog = sh.agent.Unpack(u.id, &l.dialog)
			}
			if l.hasPorts {
				r.ports = sh.Relay.Unpark(&l.ports, sh.acknowledger(u.id, id, true), sh.watcher(u.id, id))
			}
		})
	}
	sh.packIn(u, sh.PackAfter)
	return u
}

// wake is for [relay.Relay.WatchParked].
func (s *Set) wake(tag relay.Tag, receive func()) bool {
	userID := s.cfg.SIP.UserAt(sip.Digest(tag))
	sh := s.of(userID)
	return sh.Offer(func() {
		sh.unpacked(userID)
		receive()
	})
}

// briefly is for work on all users. It packs each at once who was packed, so that they are never all unpacked together.
func (sh *shard) briefly(userID string, f func(*member)) {
	before := sh.users[userID]
	wasPacked := before != nil && before.User == nil
	u := sh.member(userID)
	f(u)
	if wasPacked {
		sh.pack(u)
	}
}
