//go:build linux

package forwarding

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"example.org/mcptt/internal/testenv/netns"
	"example.org/mcptt/test/bench/peers"
	"example.org/mcptt/test/bench/rig"
)

const (
	// Packets leave in even bursts, this far apart.
	burstTime = time.Millisecond
	// A listener is read once for this many packets.
	packetsPerRead = 10
	// The last packets are looked for after shortWait. Any that are missing get
	// longWait more, and then count as lost.
	shortWait = 2 * time.Millisecond
	longWait  = 100 * time.Millisecond
)

// traffic sends and counts the voice of all calls. It must cost the same
// whoever forwards, so it runs on one thread by the clock, and no packet wakes it.
type traffic struct {
	flows   []flow
	batch   *batch
	timed   bool
	arrived int // ever
}

// count is packets.
type count struct{ sent, received int }

func (c *count) add(more count) { c.sent, c.received = c.sent+more.sent, c.received+more.received }
func (c count) lost() int       { return c.sent - c.received }

// spell is what became of one stretch of traffic.
type spell struct {
	count
	began  time.Time
	behind time.Duration   // how late the last burst was over
	delays []time.Duration // sorted, if the traffic is timed
}

func newTraffic(n *netns.Network, calls []peers.Call) (*traffic, error) {
	t := &traffic{batch: newBatch()}
	// In the order of set-up, a burst would meet one shared port and be read in one batch.
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(len(calls)) {
		radio, radioErr := connect(n.Client, calls[i].Radio)
		controlling, controllingErr := connect(n.Controlling, calls[i].Controlling)
		f := flow{talker: controlling, listener: radio, ssrc: uint32(i + 1)}
		if calls[i].Originating {
			f.talker, f.listener = radio, controlling
		}
		t.flows = append(t.flows, f)
		if err := errors.Join(radioErr, controllingErr); err != nil {
			t.close()
			return nil, err
		}
	}
	return t, nil
}

func (t *traffic) close() {
	for _, f := range t.flows {
		unix.Close(f.talker)
		unix.Close(f.listener)
	}
}

// startTiming has the kernel stamp packets as they reach the listener's host,
// so that their delay does not depend on when they are read.
func (t *traffic) startTiming() (err error) {
	for _, f := range t.flows {
		err = errors.Join(err, rig.AskForStamps(f.listener))
	}
	t.timed = true
	time.Sleep(rig.StampDelay)
	return err
}

// voiceRate is the packets a second when each call has one talker.
func (t *traffic) voiceRate() int { return len(t.flows) * int(time.Second/frameTime) }

// talk sends so many packets a second for d, to the calls in turn.
func (t *traffic) talk(ctx context.Context, rate int, d time.Duration) (spell, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	due := func(by time.Duration) int { return int(time.Duration(rate) * by / time.Second) }
	var s spell
	if t.timed {
		s.delays = make([]time.Duration, 0, due(d))
	}
	s.began = time.Now()
	// A generator that is hopelessly behind gives up, so that a spell is bounded in time.
	for at, reads := time.Duration(0), 0; at < d && s.behind < d/4+longWait; at += burstTime {
		if ctx.Err() != nil {
			return s, context.Cause(ctx)
		}
		sleep(at - time.Since(s.began))
		for ; s.sent < due(at+burstTime); s.sent++ {
			if err := t.flows[s.sent%len(t.flows)].send(); err != nil {
				return s, err
			}
		}
		for ; reads < s.sent/packetsPerRead; reads++ {
			if err := t.receive(&t.flows[reads%len(t.flows)], &s); err != nil {
				return s, err
			}
		}
		s.behind = time.Since(s.began) - (at + burstTime)
	}
	err := t.settle(&s, shortWait)
	if err == nil && s.lost() > 0 {
		err = t.settle(&s, longWait)
	}
	slices.Sort(s.delays)
	return s, err
}

// talkOnEveryCore is [traffic.talk] with the calls shared among threads. veth
// forwards on the sender's thread, so one would leave the kernel a single core.
func (t *traffic) talkOnEveryCore(ctx context.Context, rate int, d time.Duration) (spell, error) {
	spells := make([]spell, min(runtime.NumCPU(), len(t.flows)))
	var threads errgroup.Group
	for i := range spells {
		from, to := i*len(t.flows)/len(spells), (i+1)*len(t.flows)/len(spells)
		share := traffic{flows: t.flows[from:to], batch: newBatch(), timed: t.timed}
		threads.Go(func() (err error) {
			spells[i], err = share.talk(ctx, rate*to/len(t.flows)-rate*from/len(t.flows), d)
			return err
		})
	}
	err := threads.Wait()
	var all spell
	for _, s := range spells {
		all.add(s.count)
		all.behind, all.delays = max(all.behind, s.behind), append(all.delays, s.delays...)
	}
	slices.Sort(all.delays)
	t.arrived += all.received
	return all, err
}

// sleep does without Go's timers, which would wake other threads too.
func sleep(d time.Duration) {
	for left := unix.NsecToTimespec(int64(d)); d > 0 && errors.Is(unix.Nanosleep(&left, &left), unix.EINTR); {
		continue
	}
}

// settle counts what was still on its way or unread.
func (t *traffic) settle(s *spell, wait time.Duration) error {
	sleep(wait)
	for i := range t.flows {
		if err := t.receive(&t.flows[i], s); err != nil {
			return err
		}
	}
	return nil
}

func (t *traffic) receive(f *flow, s *spell) error {
	for {
		n, err := t.batch.read(f.listener)
		for i := 0; i < n && err == nil; i++ {
			err = t.note(f, i, s)
		}
		if n < batchSize || err != nil {
			return err
		}
	}
}

// note counts a packet of the batch, unless an earlier spell gave it up as lost.
func (t *traffic) note(f *flow, i int, s *spell) error {
	sent, err := f.sendTime(t.batch.packet(i))
	if err != nil || sent.Before(s.began) {
		return err
	}
	t.arrived++
	s.received++
	if !t.timed {
		return nil
	}
	arrival, err := t.batch.stamps[i].Take()
	s.delays = append(s.delays, arrival.Sub(sent))
	return err
}
