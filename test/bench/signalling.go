//go:build linux

package main

import (
	"context"
	"errors"
	"runtime"
	"strconv"
	"time"

	"example.org/mcptt/test/harness"
)

const (
	messageRate = 2000 // SIP messages a second, received and sent
	// These only set the rate of calls. Messages are counted, and the rates compared.
	messagesPerGroupCall   = 14
	messagesPerProxiedCall = 11
	messagesPerSession     = 3
)

// signalling is one measurement of a program under SIP load.
type signalling struct {
	elapsed, cpu time.Duration
	messages     int
}

// cycles returns a rate of calls, and how many fill a second's warm-up and the window.
func (r *rig) cycles(messagesPerCall int) (rate, count string) {
	n := messageRate / messagesPerCall
	return strconv.Itoa(n), strconv.Itoa(int(float64(n) * (time.Second + r.Window).Seconds()))
}

func (r *rig) signalToServer(ctx context.Context) (signalling, error) {
	s, err := r.startServer(ctx, "kernel")
	if err != nil {
		return signalling{}, err
	}
	defer s.Kill()
	function, err := r.startControlling(ctx)
	if err != nil {
		return signalling{}, err
	}
	defer function.Kill()
	rate, count := r.cycles(messagesPerGroupCall)
	radios, err := r.startRadios(ctx, "--rate", rate, "--cycles", count)
	if err != nil {
		return signalling{}, err
	}
	defer radios.Kill()
	return watchSignalling(ctx, s.Process, radios, func() (int, error) {
		n, err := s.Metric(ctx, "mcptt_sip_messages_total")
		return n - messagesPerSession*r.Calls, err
	})
}

func (r *rig) signalToKamailio(ctx context.Context) (signalling, error) {
	before, err := r.datagrams()
	if err != nil {
		return signalling{}, err
	}
	proxy, err := r.serve(ctx, r.Server, listener(r.Server, sipPort).Addr, "kamailio", "-f", r.path("kamailio.cfg"), "-DD", "-E",
		"-m", "512", "-n", strconv.Itoa(runtime.NumCPU()), "-Y", r.dir)
	if err != nil {
		return signalling{}, err
	}
	defer proxy.Kill()
	callee, err := r.serve(ctx, r.Controlling, listener(r.Controlling, controllingPort).Addr, "sipp", "-nostdin", "-sf", r.path("callee.xml"),
		"-i", r.Controlling.IPv4.String(), "-p", strconv.Itoa(controllingPort))
	if err != nil {
		return signalling{}, err
	}
	defer callee.Kill()
	rate, count := r.cycles(messagesPerProxiedCall)
	caller, err := r.start(ctx, r.Client, "sipp", "-nostdin", "-sf", r.path("caller.xml"), "-r", rate, "-m", count,
		"-i", r.Client.IPv4.String(), listener(r.Server, sipPort).Addr.String())
	if err != nil {
		return signalling{}, err
	}
	defer caller.Kill()
	return watchSignalling(ctx, proxy, caller, func() (int, error) {
		n, err := r.datagrams()
		return n - before, err
	})
}

// watchSignalling measures from the end of the warm-up to the end of the load,
// which fails if any of its calls does.
func watchSignalling(ctx context.Context, contestant, load *harness.Process, messages func() (int, error)) (signalling, error) {
	var first int
	err := load.Until(ctx, func() (err error) {
		if first, err = messages(); err == nil && first < messageRate/2 {
			err = errors.New("the warm-up is not over")
		}
		return err
	})
	if err != nil {
		return signalling{}, contestant.Blame(err)
	}
	start := time.Now()
	before, beforeErr := cpuOf(contestant)
	_, loadErr := load.Wait()
	after, afterErr := cpuOf(contestant)
	elapsed := time.Since(start)
	last, err := messages()
	if err == nil && last == first {
		err = errors.New("the load was over before the measurement began: use a longer --window")
	}
	return signalling{elapsed, after - before, last - first}, contestant.Blame(errors.Join(beforeErr, loadErr, afterErr, err))
}

// datagrams counts what programs on the server's host have received and sent by UDP.
func (r *rig) datagrams() (int, error) {
	read, sent, err := harness.Datagrams(r.Server)
	return read + sent, err
}
