package shard

import (
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/timers"
)

// This file paces the calls whose offers have found no ports. While there are none, only the first tries again.

const (
	offerRetry = 10 * time.Millisecond
	// offersPerTurn lets the answers in, which free the ports.
	offersPerTurn = 32
)

// offerQueue is oldest first.
type offerQueue struct {
	urgent, ordinary []waitingOffer
	trying           waitingOffer // zero again if it has found none
	alarm            timers.Alarm
}

type waitingOffer struct {
	user    string
	request call.Request
}

func (sh *shard) awaitPorts(userID string, e call.AwaitPorts) {
	q, w := &sh.offers, waitingOffer{userID, e.For}
	switch {
	case w == q.trying: // it keeps its place
		q.trying = waitingOffer{}
		return
	case q.next() == nil:
		sh.retryOffersIn(offerRetry)
	}
	if e.Urgent {
		q.urgent = append(q.urgent, w)
	} else {
		q.ordinary = append(q.ordinary, w)
	}
}

// next returns the line whose turn it is, or nil.
func (q *offerQueue) next() *[]waitingOffer {
	switch {
	case len(q.urgent) > 0:
		return &q.urgent
	case len(q.ordinary) > 0:
		return &q.ordinary
	default:
		return nil
	}
}

func (sh *shard) retryOffersIn(wait time.Duration) {
	sh.offers.alarm.Set(time.Now().Add(wait), sh, sh.retryOffers)
}

func (sh *shard) retryOffers() {
	q := &sh.offers
	for range offersPerTurn {
		line := q.next()
		if line == nil {
			return
		}
		q.trying = (*line)[0]
		sh.Deliver(q.trying.user, call.RetryPorts{For: q.trying.request})
		if q.trying == (waitingOffer{}) {
			sh.retryOffersIn(offerRetry)
			return
		}
		*line, q.trying = (*line)[1:], waitingOffer{}
	}
	sh.retryOffersIn(time.Millisecond)
}
