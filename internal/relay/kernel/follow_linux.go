package kernel

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

const (
	// settleTime lets a burst of changes end. Linux also reports that a link is
	// down before it removes the link's routes.
	settleTime = 20 * time.Millisecond
	retryTime  = time.Second
)

// attachment is the program on one interface.
type attachment struct{ link link.Link }

// alive is false once the interface is gone, though another may have its index.
func (a attachment) alive() bool {
	info, err := a.link.Info()
	return err != nil || info.TCX() == nil || info.TCX().Ifindex != 0
}

// remove detaches the link first, since one whose pin is removed lives on for a moment.
func (a attachment) remove() error {
	return errors.Join(a.link.Detach(), a.link.Unpin(), a.link.Close())
}

// follow keeps up with the host's interfaces and routing until Close.
func (f *Forwarder) follow() {
	for pause := settleTime; f.changes.wait(pause); {
		lower := raiseCapabilities()
		pause = f.catchUp()
		lower()
	}
}

// catchUp returns how long to let the next change wait.
func (f *Forwarder) catchUp() (pause time.Duration) {
	start := time.Now()
	links, err := listLinks()
	if err == nil {
		err = checkNoIPsec()
	}
	if err != nil {
		f.log.Warn().Err(err).Msg("calls run on sockets for now")
		f.reroute(nil)
		if !errors.Is(err, errIPsec) {
			f.changes.report() // to try again
		}
		return retryTime
	}
	f.reroute(links)
	// Where routes never stop changing, following them takes a fifth of the time at most.
	pause = max(settleTime, 4*time.Since(start))
	if err := f.attach(links); err != nil {
		f.log.Warn().Err(err).Msg("media from an interface stays on sockets")
	}
	return pause
}

// reroute takes the lock for one route at a time, so that calls start meanwhile.
func (f *Forwarder) reroute(links map[int]linkInfo) {
	f.mu.Lock()
	f.paths.reset(links)
	routes := slices.Collect(maps.Keys(f.routes))
	f.mu.Unlock()
	for _, r := range routes {
		f.mu.Lock()
		r.install()
		f.mu.Unlock()
	}
}

// attach puts the program on each interface that lacks it, after any others.
func (f *Forwarder) attach(links map[int]linkInfo) (err error) {
	f.attaching.Lock()
	defer f.attaching.Unlock()
	for index, a := range f.attached {
		if _, listed := links[index]; !listed || !a.alive() {
			err = errors.Join(err, f.detach(index))
		}
	}
	for index, info := range links {
		program := f.programFor(info)
		if _, done := f.attached[index]; done || program == nil {
			continue
		}
		if failed := f.attachTo(index, program); failed != nil {
			err = errors.Join(err, fmt.Errorf("interface %s: %w", info.name, failed))
		}
	}
	return err
}

func (f *Forwarder) attachTo(index int, program *ebpf.Program) error {
	l, err := link.AttachTCX(link.TCXOptions{Interface: index, Program: program, Attach: ebpf.AttachTCXIngress})
	if err != nil {
		return ignoreNoDevice(err)
	}
	if f.pins != nil {
		if err := l.Pin(f.pins.linkPath(index)); err != nil {
			return errors.Join(explainAccess(err), l.Close())
		}
	}
	f.attached[index] = attachment{l}
	return nil
}

func (f *Forwarder) detach(index int) error {
	a := f.attached[index]
	delete(f.attached, index)
	delete(f.outdated, index)
	return a.remove()
}

// ignoreNoDevice is for an interface that may have gone since it was listed.
func ignoreNoDevice(err error) error {
	if errors.Is(err, unix.ENODEV) {
		return nil
	}
	return err
}

// programFor returns nil for an interface that is left to the sockets. Linux
// takes packets for an address on any interface, not only on the one that has
// it. A loopback address is the exception.
func (f *Forwarder) programFor(info linkInfo) *ebpf.Program {
	switch {
	case info.hardware == unix.ARPHRD_LOOPBACK:
		return f.objects.McpttEthernet
	case f.onlyLoopback:
		return nil
	case info.hardware == unix.ARPHRD_ETHER:
		return f.objects.McpttEthernet
	case info.hardware == unix.ARPHRD_NONE, info.hardware == unix.ARPHRD_RAWIP:
		return f.objects.McpttRawIp
	default:
		return nil
	}
}
