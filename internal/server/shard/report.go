package shard

import (
	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/observe"
)

// report passes one on to the observer, with the final counts of a call that has ended.
func (sh *shard) report(userID string, report call.Report) {
	var voice observe.Voice
	switch r := report.(type) {
	case call.Outcome:
		sh.agent.Concluded(r)
		if r.Result != call.Answered {
			voice = sh.lastClosed.take(r.CallID)
		}
	case call.Finished:
		voice = sh.lastClosed.take(r.CallID)
	}
	sh.Observer.Report(userID, report, voice)
}

// closedRoute holds the final counts of a route until the end of its call is reported, which comes next.
type closedRoute struct {
	callID string
	voice  observe.Voice
}

// take returns no counts for a call that had no route.
func (c *closedRoute) take(callID string) (voice observe.Voice) {
	if c.callID == callID {
		voice, *c = c.voice, closedRoute{}
	}
	return voice
}

// reportEmergencies tells the observer of a user's priority calls after each event, since so many can change them.
func (sh *shard) reportEmergencies(u *member) {
	var raised []*call.Call
	for _, cl := range u.Clients {
		if c := cl.Common().Call; c != nil && c.Priority.Raised() && c.Phase != call.Releasing && c.Phase != call.Withdrawn {
			raised = append(raised, c)
		}
	}
	if u.inEmergency || len(raised) > 0 {
		u.inEmergency = len(raised) > 0
		sh.Observer.EmergencyCalls(u.ID, raised)
	}
}

func (sh *shard) reportAck(userID string, id leg.ID, ack mbcp.Acknowledgement) {
	u, ports := sh.unpacked(userID), sh.leg(id).ports
	if u != nil && ports != nil {
		local, remote := ports.ControlEnds()
		var wire []byte
		if sh.leg(id).protection != nil {
			wire = ports.LastAck()
		}
		sh.Observer.AckReceived(userID, u.Find(id).Common().Subject(), ack, observe.Crossing{Local: local, Remote: remote, Protected: wire != nil, Wire: wire})
	}
}
