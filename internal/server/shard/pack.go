package shard

import (
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/pack"
	"example.org/mcptt/internal/sip"
	"example.org/mcptt/internal/timers"
	"example.org/mcptt/internal/user"
)

// This file packs a user at rest into one string: their [Outline], and then, compressed, their
// [call.User] and their [sip.PackedDialog]s. Their ports, routes and keys stay as they are, since
// other goroutines use those. Whatever needs the user unpacks them, in a few microseconds.

const (
	// packSteps is how often in [Config.PackAfter] users are packed. Those of one step share a wake-up.
	packSteps = 16
	// maxPackWait bounds the wait of a user whose dialog stays in use.
	maxPackWait = time.Minute
)

// packer is the room that packing uses again.
type packer struct {
	pack.Writer
	outline Outline
	dialogs []sip.PackedDialog
	// Each serves users of one sort: by their groups, up to three, and by whether they are in a call.
	compressors [4][2]pack.Compressor
}

func (p *packer) compressor() *pack.Compressor {
	alike := &p.compressors[min(len(p.outline.Groups), len(p.compressors)-1)]
	if p.outline.hasCall() {
		return &alike[1]
	}
	return &alike[0]
}

// write takes the dialogs that the packer has.
func (p *packer) write(u *call.User) (packed string, ok bool) {
	profile, keys := u.User, u.Keys
	u.User, u.Keys = user.User{}, nil
	pack.Write(&p.Writer, u)
	u.User, u.Keys = profile, keys
	pack.Write(&p.Writer, &p.dialogs)
	whole, ok := p.Finish()
	if !ok {
		return "", false
	}
	p.outline.set(u)
	pack.Write(&p.Writer, &p.outline)
	outline, ok := p.Finish()
	return p.compressor().Append(outline, whole), ok
}

// read returns a user with no profile and no keys, and leaves their dialogs in the packer.
func (p *packer) read(packed string) *call.User {
	r, u := pack.NewReader(packed), new(call.User)
	p.outline.read(&r)
	r, p.dialogs = pack.NewReader(p.compressor().Expand(r.Rest())), p.dialogs[:0]
	pack.Read(&r, u)
	pack.Read(&r, &p.dialogs)
	return u
}

// packIn sets an unpacked user's alarm: for their deadline, or else to pack them after a wait.
func (sh *shard) packIn(u *member, wait time.Duration) {
	next := u.Deadline()
	if u.AtRest(sh.set.calls.Load()) {
		next = timers.Earliest(next, time.Now().Add(wait).Round(sh.PackAfter/packSteps))
	}
	u.alarm.Set(next, sh, func() {
		if timers.Due(u.Deadline(), time.Now()) {
			sh.Deliver(u.id, call.Tick{})
		} else if packed := sh.pack(u); !packed {
			sh.packIn(u, min(2*wait, maxPackWait))
		}
	})
}

// pack does nothing unless the user and their dialogs are at rest.
func (sh *shard) pack(u *member) (packed bool) {
	if sh.users[u.id] != u || !u.AtRest(sh.set.calls.Load()) || !sh.copyDialogs(u) {
		return false
	}
	u.packed, packed = sh.packer.write(u.User)
	if !packed {
		return false
	}
	due := u.Deadline()
	for id := range u.Legs() {
		sh.changeLeg(id, func(r *resources) {
			if r.dialog != nil {
				due, r.dialog = timers.Earliest(due, r.dialog.Retire()), nil
			}
			if r.route != nil {
				r.route.voice.letGo()
			}
		})
	}
	u.User = nil
	sh.set.packed.Add(1)
	u.alarm.Stop() // or the same time would keep its old function
	u.alarm.Set(due, sh, func() { sh.unpacked(u.id) })
	return true
}

func (sh *shard) copyDialogs(u *member) (atRest bool) {
	p := &sh.packer
	p.dialogs = p.dialogs[:0]
	for id := range u.Legs() {
		switch d := sh.leg(id).dialog; {
		case d == nil:
		case !d.AtRest():
			return false
		default:
			p.dialogs = append(p.dialogs, d.Packed())
		}
	}
	return true
}

// unpacked returns a user who is ready for use, or nil if nothing is kept for them. What has fallen due rings afterwards.
func (sh *shard) unpacked(userID string) *member {
	u := sh.users[userID]
	if u == nil || u.User != nil {
		return u
	}
	p := &sh.packer
	u.User, u.packed = p.read(u.packed), ""
	u.ID, u.Keys = u.id, u.published
	sh.set.packed.Add(-1)
	for i := range p.dialogs {
		id, d := sh.agent.Unpack(u.id, &p.dialogs[i])
		sh.changeLeg(id, func(r *resources) { r.dialog = d })
	}
	u.alarm.Stop()
	sh.packIn(u, sh.PackAfter)
	return u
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
