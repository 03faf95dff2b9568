package session

// 9.3.2.5, 'G: Call releasing'. The call's media were released on the way in.
func (m *machine) callReleasing(ev Event) []Effect {
	switch {
	case ev == AckAccepted, ev == AckRefused:
		return m.receiveDisconnectAck()
	case ev == T56Expired && m.T56.Expired(m.now) && !m.T56.Exhausted(m.cfg.T56):
		return m.t56Expired()
	case ev == T56Expired && m.T56.Expired(m.now):
		return m.t56ExpiredNTimes()
	case ev == Stopped:
		// No clause covers this, but a SIP dialog can end at any time.
		return m.sessionStopped()
	default:
		return discard()
	}
}

// 9.3.2.5.2
func (m *machine) receiveDisconnectAck() []Effect {
	m.rest(NotInUse)
	return nil
}

// 9.3.2.5.3
func (m *machine) t56Expired() []Effect {
	m.T56.Repeat(m.now, m.cfg.T56)
	return []Effect{ResendDisconnect}
}

// 9.3.2.5.4
func (m *machine) t56ExpiredNTimes() []Effect {
	m.rest(NotInUse)
	return nil
}
