package call

// modify checks a peer's new offer (TS 24.379 8.3.2, RFC 3264 8).
func (st *step) modify(ev Modify) {
	s := st.Session(ev.Dialog)
	switch {
	case s == nil:
		st.do(Reply{To: ev.Request, Status: 481, Warning: "no such dialog"})
		return
	case ev.Priority: // a 200 would tell a user in distress that others know
		st.do(Reply{To: ev.Request, Status: 403, Warning: "100 function not allowed due to no support for changing a call's priority"})
		return
	case ev.Offer == nil:
		st.do(Reply{To: ev.Request, Status: 200, SDP: s.media(ev.Dialog).local()})
		return
	}
	offer, client := *ev.Offer, s.ID == ev.Dialog
	var fault string
	switch {
	case !client:
		fault = checkPeer(&offer, &s.Media)
	case s.Call == nil || s.in(Releasing):
		fault = checkClient(&offer, nil)
	default:
		fault = checkClient(&offer, &s.Media)
	}
	if fault != "" {
		st.do(Reply{To: ev.Request, Status: 488, Warning: fault})
		return
	}
	ev.Offer = &offer
	st.do(Reserve{Leg: ev.Dialog, Client: client, Remote: &offer, For: ev})
}

func (st *step) modified(ev Modify, ports Reserved) {
	if ports.Fault != "" {
		st.do(Reply{To: ev.Request, Status: ports.status(), Warning: ports.Fault})
		return
	}
	s := st.Session(ev.Dialog)
	floor := ev.Offer.Control.Floor
	if s.ID != ev.Dialog {
		floor = s.floorFor(*ev.Offer)
	}
	media := s.media(ev.Dialog)
	st.answerOffer(media, ev.Dialog, *ev.Offer, floor, ports)
	if s.in(Active) {
		st.openRoute(s)
	}
	st.do(Reply{To: ev.Request, Status: 200, SDP: media.local()})
}
