package call

import (
	"slices"
	"time"

	"example.org/mcptt/internal/timers"
)

// maxGlare is how often a re-INVITE of ours is tried again after a 491.
const maxGlare = 3

// Offer is a re-INVITE of ours. A dialog takes one at a time (RFC 3261 14.1).
type Offer struct {
	Purpose Purpose
	Relayed Relayed
	For     *Modify   // that it passes on, for as long as that waits
	Retry   time.Time // after a 491
	Glares  int
}

// Purpose is why we send a re-INVITE.
type Purpose string

// The purposes.
const (
	Ring   Purpose = "ring"  // manual answer
	Move   Purpose = "move"  // the leg has other ports
	Keep   Purpose = "keep"  // the session timer
	Tell   Purpose = "tell"  // the call's priority
	PassOn Purpose = "relay" // the other side's re-INVITE
)

// sent returns the offer that the peer has yet to answer, or nil.
func (m *Media) sent() *Offer {
	if len(m.Offers) == 0 || !m.Offers[0].Retry.IsZero() {
		return nil
	}
	return &m.Offers[0]
}

func (m *Media) offerFor(p Purpose) *Offer {
	if i := slices.IndexFunc(m.Offers, func(o Offer) bool { return o.Purpose == p }); i >= 0 {
		return &m.Offers[i]
	}
	return nil
}

func (m *Media) retry() time.Time {
	if len(m.Offers) == 0 {
		return time.Time{}
	}
	return m.Offers[0].Retry
}

func (st *step) offer(s *Session, dialog ID, o Offer) {
	m := s.media(dialog)
	if m.Offers = append(m.Offers, o); len(m.Offers) == 1 {
		st.sendOffer(m, dialog)
	}
}

// sendOffer takes the SDP as it is now: the peer may have changed it while the offer waited.
func (st *step) sendOffer(m *Media, dialog ID) {
	if len(m.Offers) > 0 {
		m.Offers[0].Retry = time.Time{}
		st.do(SendReinvite{Dialog: dialog, Offer: m.Local, Relayed: m.Offers[0].Relayed})
	}
}

// takeOffer returns the offer that a final response ends.
func (m *Media) takeOffer() (o Offer) {
	if len(m.Offers) > 0 {
		o, m.Offers = m.Offers[0], slices.Clone(m.Offers[1:])
	}
	return o
}

// dropOffers forgets some offers that the peer does not have.
func (st *step) dropOffers(s *Session, dialog ID, unwanted func(Offer) bool) {
	m := s.media(dialog)
	if m.sent() != nil {
		m.Offers = m.Offers[:1+len(slices.DeleteFunc(m.Offers[1:], unwanted))]
		return
	}
	waited := len(m.Offers) > 0 && !unwanted(m.Offers[0])
	if m.Offers = slices.DeleteFunc(m.Offers, unwanted); !waited {
		st.sendOffer(m, dialog)
	}
}

// dropCallOffers answers the re-INVITEs that the end of a call leaves waiting.
func (st *step) dropCallOffers(s *Session) {
	for _, m := range []*Media{&s.Media, &s.Call.Media} {
		if o := m.offerFor(PassOn); o != nil && o.For != nil {
			st.do(Reply{To: o.For.Request, Status: 487, Warning: "the call has ended"})
			o.For = nil
		}
	}
	s.Call.Media.Offers = nil
	if !s.OnDemand {
		st.dropOffers(s, s.ID, func(o Offer) bool { return o.Purpose == Tell || o.Purpose == PassOn })
	}
}

func (st *step) retryOffers(s *Session) {
	if timers.Due(s.Media.retry(), st.now) {
		st.sendOffer(&s.Media, s.ID)
	}
	if s.Call != nil && timers.Due(s.Call.Media.retry(), st.now) {
		st.sendOffer(&s.Call.Media, s.Call.ID)
	}
}

func (st *step) refresh(ev Refresh) {
	if s := st.Session(ev.Dialog); s != nil && (s.ID == ev.Dialog || s.carries()) && len(s.media(ev.Dialog).Offers) == 0 {
		st.offer(s, ev.Dialog, Offer{Purpose: Keep})
	}
}

// gone reports whether a response ends its dialog (RFC 3261 12.2.1.2).
func (ev *Response) gone() bool { return ev.Status == 408 || ev.Status == 481 }

func (st *step) offerFailed(s *Session, ev Response) {
	m, client := s.media(ev.Dialog), s.ID == ev.Dialog
	// Both ends of a relayed re-INVITE try again by themselves.
	if o := m.sent(); ev.Status == 491 && o != nil && o.Purpose != PassOn && o.Glares < maxGlare && (o.Purpose != Ring || s.in(Ringing)) {
		o.Retry, o.Glares = st.now.Add(max(ev.RetryAfter, time.Millisecond)), o.Glares+1
		return
	}
	o, peer := m.takeOffer(), "the controlling function"
	if client {
		peer = "the client"
	}
	switch {
	case o.Purpose == Ring:
		if s.in(Ringing) {
			st.abandon(s, ev.declined())
		}
		st.clear(s)
	case o.For != nil:
		st.do(ev.passedOn(o.For.Request, peer))
	}
	switch cause := ev.describe(peer); {
	case o.Purpose != Move && !ev.gone():
		st.sendOffer(m, ev.Dialog)
	case !client:
		st.breakCall(s, ending{result: NoMedia, cause: cause})
	case o.Purpose == Move:
		st.release(s, "the client did not follow us to other media ports: "+ev.describe("it"))
	default:
		st.release(s, cause)
	}
}
