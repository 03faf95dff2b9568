package sip

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/uri"
	"example.org/mcptt/internal/sip/message"
	"example.org/mcptt/internal/sip/transaction"
	"example.org/mcptt/internal/timers"
)

// RFC 4028 4. The standard's lower bound gives way to a shorter setting.
const shortestSession = 90 * time.Second

// sessionTimer is RFC 4028. It runs in every dialog, whether or not the peer knows it.
type sessionTimer struct {
	interval  time.Duration
	least     time.Duration // that the peer takes
	ours      bool          // we refresh
	canUpdate bool          // without an offer
	expiry    time.Time     // when we give the dialog up
	refreshAt time.Time     // of our next try; zero if the peer refreshes
	failing   bool          // our last refresh has had no 2xx
	alarm     timers.Alarm
}

// seconds reads the number that starts a header. One that is too large is the largest.
func seconds(value string) (d time.Duration, ok bool) {
	n, err := strconv.ParseUint(token(value), 10, 32)
	return time.Duration(n) * time.Second, err == nil || n > 0
}

func formatSeconds(d time.Duration) string { return strconv.FormatInt(int64(d/time.Second), 10) }

func sessionExpires(m *message.Message) (interval time.Duration, refresher string) {
	value := m.Header("Session-Expires")
	interval, _ = seconds(value)
	_, params, _ := strings.Cut(value, ";")
	refresher, _ = message.Params(params).Get("refresher")
	return interval, strings.ToLower(refresher)
}

// refresherParam names the sender of the request, or else its receiver.
func refresherParam(sender bool) string {
	if sender {
		return ";refresher=uac"
	}
	return ";refresher=uas"
}

func lists(m *message.Message, header, word string) bool {
	return slices.ContainsFunc(m.List(header), func(w string) bool { return strings.EqualFold(w, word) })
}

func knowsTimers(m *message.Message) bool {
	return lists(m, "Supported", "timer") || lists(m, "Require", "timer")
}

func (l *Layer) shortestSession() time.Duration { return min(shortestSession, l.cfg.SessionInterval) }

// RFC 4028 9
func (l *Layer) checkInterval(in *transaction.Incoming) *mcptt.Refusal {
	if in.Method != "INVITE" && in.Method != "UPDATE" {
		return nil
	}
	if asked, _ := sessionExpires(in.Message); asked == 0 || asked >= l.shortestSession() || !knowsTimers(in.Message) {
		return nil
	}
	return mcptt.Refuse(422, "Session-Expires is too short").With("Min-SE", formatSeconds(l.shortestSession()))
}

// grantTimer completes our 2xx to an INVITE or an UPDATE (RFC 4028 9).
func (d *Dialog) grantTimer(req *message.Message, c *message.Content) {
	t, knows := &d.timer, knowsTimers(req)
	least, _ := seconds(req.Header("Min-SE"))
	asked, refresher := sessionExpires(req)
	t.least, t.interval = max(t.least, least), max(d.agent.cfg.SessionInterval, least)
	if asked > 0 {
		t.interval = max(min(asked, t.interval), d.agent.shortestSession())
	}
	// Left to choose, a client that asks for a timer refreshes (TS 24.379 8.2.2), and otherwise we do.
	t.ours = !knows || refresher == "uas" || refresher != "uac" && (asked == 0 || d.role != ClientLeg)
	c.Add("Session-Expires", formatSeconds(t.interval)+refresherParam(!t.ours))
	if knows {
		c.Add("Require", "timer")
	}
	d.restartTimer(req)
}

// askTimer completes our INVITE or UPDATE (RFC 4028 7.1, 7.4).
func (d *Dialog) askTimer(c message.Content) message.Content {
	t, refresher := &d.timer, ""
	if t.interval == 0 {
		t.interval = d.agent.cfg.SessionInterval
	} else if d.state.Established {
		refresher = refresherParam(t.ours)
	}
	t.interval = max(t.interval, t.least)
	c.Headers = slices.Clip(c.Headers)
	c.Add("Session-Expires", formatSeconds(t.interval)+refresher)
	if t.least > 0 {
		c.Add("Min-SE", formatSeconds(t.least))
	}
	return c
}

// raiseInterval takes in a 422, and reports whether the request is worth sending again.
func (d *Dialog) raiseInterval(res *message.Message) bool {
	least, _ := seconds(res.Header("Min-SE"))
	if res.Status != 422 || least <= d.timer.interval {
		return false
	}
	d.timer.least = least
	return true
}

// takeTimer takes in a 2xx to our INVITE or UPDATE (RFC 4028 7.2). Nothing else extends a
// dialog, since a proxy may answer for a peer that is gone.
func (d *Dialog) takeTimer(res *message.Message) {
	granted, refresher := sessionExpires(res)
	d.timer.ours = granted == 0 || refresher != "uas"
	if granted > 0 {
		d.timer.interval = max(granted, d.agent.shortestSession())
	}
	d.restartTimer(res)
}

// restartTimer is RFC 4028 10.
func (d *Dialog) restartTimer(from *message.Message) {
	t := &d.timer
	d.takeRecvInfo(from)
	if from.Header("Allow") != "" {
		t.canUpdate = lists(from, "Allow", "UPDATE")
	}
	if d.hungUp || d.removed {
		return
	}
	t.expiry, t.failing = time.Now().Add(d.life()), false
	if !d.weRefresh() {
		t.expiry = t.expiry.Add(-min(32*time.Second, t.interval/3))
	}
	d.armTimer()
	d.agent.owner.Changed(d.userID)
}

// life is how long a dialog lasts with no refresh. A peer's Min-SE cannot make that longer than the setting.
func (d *Dialog) life() time.Duration { return min(d.timer.interval, d.agent.cfg.SessionInterval) }

func (d *Dialog) weRefresh() bool { return d.timer.ours || d.timer.interval > d.life() }

// due returns when we refresh, or when the peer should have.
func (d *Dialog) due() time.Time {
	if d.weRefresh() {
		return d.timer.expiry.Add(-d.life() / 2)
	}
	return d.timer.expiry
}

func (d *Dialog) armTimer() {
	if d.weRefresh() {
		d.refreshAt(d.due())
	} else {
		d.expireAt(d.due())
	}
}

func (d *Dialog) expireAt(at time.Time) {
	d.timer.refreshAt = time.Time{}
	d.timer.alarm.Set(at, d.agent.owner, d.expire)
}

// refreshAt keeps trying until the session expires, in case the way to the peer is down for a while.
func (d *Dialog) refreshAt(at time.Time) {
	t := &d.timer
	t.refreshAt = at
	t.alarm.Set(timers.Earliest(at, t.expiry), d.agent.owner, func() {
		if timers.Due(t.expiry, time.Now()) {
			d.expire()
			return
		}
		d.refreshAt(at.Add(d.life() / 8))
		d.refresh(0)
	})
}

// refresh is told how many 422s in a row have led to it.
func (d *Dialog) refresh(raised int) {
	d.timer.failing = true
	if !d.timer.canUpdate {
		d.deliver(call.SessionRefresh{Leg: d.id})
		return
	}
	target := d.state.Target
	d.request("UPDATE", d.askTimer(d.inviteHeaders()), func(res *message.Message) {
		switch {
		case res.Status < 200 || d.hungUp || d.removed:
		case target != d.state.Target: // the peer has moved since, which refreshed the session
		case res.Status == 405 || res.Status == 501:
			d.timer.canUpdate = false
			d.refresh(0)
		case raised < maxTargets && d.raiseInterval(res):
			d.refresh(raised + 1)
		default:
			if res.Status < 300 {
				d.state.RefreshTarget(res)
				d.takeTimer(res)
			}
			d.deliver(call.Refreshed{Leg: d.id, Status: res.Status, Fault: fault(res)})
		}
	})
}

// Verify refreshes the dialog now, and again and again until that succeeds or its timer ends.
func (d *Dialog) Verify() {
	if d == nil || d.hungUp {
		return
	}
	d.uses++
	d.agent.owner.Post(func() {
		d.uses--
		if !d.hungUp && !d.removed && d.timer.interval > 0 {
			d.refreshAt(time.Now().Add(d.life() / 8))
			d.refresh(0)
		}
	})
}

// Peer returns the host and port at which the dialog's peer takes requests.
func (d *Dialog) Peer() string {
	target, _ := uri.Parse(d.state.Target) // one that cannot be read is like any other such
	return fmt.Sprint(target.Host, ":", target.Port)
}

func (d *Dialog) expire() { d.abandon("the session timer ran out") }
