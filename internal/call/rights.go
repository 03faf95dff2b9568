package call

import (
	"slices"

	"example.org/mcptt/internal/body"
	"example.org/mcptt/internal/uri"
)

var (
	notAuthorised = ending{Denied, 403, "100 function not allowed due to user authorisation"}
	noEmergencies = ending{Denied, 403, "100 function not allowed due to user authorisation for emergencies"}
)

// forbids judges the mcptt-info in any request of a client's that we pass on. It
// may name peer, the group or user that the caller has judged, or an allowed group.
func (st *step) forbids(r Relayed, peer string) (why ending) {
	part, ok := r.Parts.Find(body.TypeInfo)
	if st.Limits == nil || !ok {
		return why
	}
	info, _ := body.ParseInfo(part.Data) // which was read on its way in
	named, _ := uri.Identity(info.RequestURI)
	raises := slices.ContainsFunc([]*bool{info.Emergency, info.ImminentPeril, info.Alert}, func(flag *bool) bool { return flag != nil && *flag })
	switch {
	case raises && !st.MayRaiseEmergency():
		return noEmergencies
	case info.RequestURI != "" && named != peer && named != st.ID && !st.MayUse(named):
		return notAuthorised
	}
	return why
}

const resourcePriority = "Resource-Priority"

// prioritised settles the Resource-Priority (RFC 8101) of a client's request: none for a user
// who may raise no emergency, and otherwise the client's own or else the configured one.
func (st *step) prioritised(r Relayed, p Priority) Relayed {
	switch value := st.cfg.ResourcePriority[p]; {
	case !st.MayRaiseEmergency():
		r.Headers = slices.DeleteFunc(slices.Clone(r.Headers), func(h body.Header) bool { return h.Name == resourcePriority })
	case value != "" && len(r.only(resourcePriority)) == 0:
		return r.with(resourcePriority, value)
	}
	return r
}
