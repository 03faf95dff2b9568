package client

// State is a state of the client's machine, TS 24.380 9.2.2.
type State string

// The states of a session that is set up.
const (
	NotInUse State = "not in use"
	InUse    State = "in use"
)

type inputKind string

const (
	connect          inputKind = "Connect"
	disconnect       inputKind = "Disconnect"
	callAccepted     inputKind = "2xx to the REFER that starts a call"
	reinviteAnswered inputKind = "200 sent to a re-INVITE with a call"
	leaveAccepted    inputKind = "2xx to the REFER that leaves the call"
	media            inputKind = "floor message or RTP"
)

// input is an event of the machine.
type input struct {
	kind        inputKind
	ackRequired bool // of a Connect or a Disconnect
	unwanted    bool // the user would refuse this Connect
}

type effect string

const (
	acknowledge effect = "acknowledge"
	refuse      effect = "refuse"
	startCall   effect = "start the call"
	endCall     effect = "end the call"
	deliver     effect = "deliver"
)

// step returns the next state and what to do, in order. An input that has no
// procedure changes nothing.
func (s State) step(in input) (State, []effect) {
	if s == InUse {
		return inUse(in)
	}
	return notInUse(in)
}

func notInUse(in input) (State, []effect) {
	switch in.kind {
	case connect: // answered even if it does not ask
		if in.unwanted {
			return NotInUse, []effect{refuse}
		}
		return InUse, []effect{acknowledge, startCall}
	case disconnect:
		return NotInUse, acknowledgeIfAsked(in)
	case callAccepted, reinviteAnswered:
		return InUse, []effect{startCall}
	default:
		return NotInUse, nil
	}
}

func inUse(in input) (State, []effect) {
	switch in.kind {
	case connect: // too late to refuse
		return InUse, acknowledgeIfAsked(in)
	case disconnect:
		return NotInUse, append(acknowledgeIfAsked(in), endCall)
	case leaveAccepted:
		return NotInUse, []effect{endCall}
	case media:
		return InUse, []effect{deliver}
	default:
		return InUse, nil
	}
}

func acknowledgeIfAsked(in input) []effect {
	if in.ackRequired {
		return []effect{acknowledge}
	}
	return nil
}
