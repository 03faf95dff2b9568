//go:build linux

// Package signalling measures SIP, beside Kamailio.
package signalling

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io"
	"math"
	"net/netip"
	"runtime"
	"strconv"
	"time"

	"example.org/mcptt/test/bench/peers"
	"example.org/mcptt/test/bench/rig"
	"example.org/mcptt/test/harness"
)

//go:embed kamailio.cfg caller.xml callee.xml
var configurations embed.FS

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
func cycles(r *rig.Rig, messagesPerCall int) (rate, count string) {
	n := messageRate / messagesPerCall
	return strconv.Itoa(n), strconv.Itoa(int(float64(n) * (time.Second + r.Window).Seconds()))
}

func signalToServer(ctx context.Context, r *rig.Rig) (signalling, error) {
	s, err := r.StartServer(ctx, "MCPTT_MEDIA_FORWARDER=kernel")
	if err != nil {
		return signalling{}, err
	}
	defer s.Kill()
	function, err := peers.StartControlling(ctx, r)
	if err != nil {
		return signalling{}, err
	}
	defer function.Kill()
	rate, count := cycles(r, messagesPerGroupCall)
	radios, err := peers.StartRadios(ctx, r, "--rate", rate, "--cycles", count)
	if err != nil {
		return signalling{}, err
	}
	defer radios.Kill()
	return watchSignalling(ctx, s.Process, radios, func() (int, error) {
		n, err := s.Metric(ctx, "mcptt_sip_messages_total")
		return n - messagesPerSession*r.Calls, err
	})
}

func signalToKamailio(ctx context.Context, r *rig.Rig) (signalling, error) {
	before, err := datagrams(r)
	if err != nil {
		return signalling{}, err
	}
	proxy, err := r.Serve(ctx, r.Server, netip.AddrPortFrom(r.Server.IPv4, rig.SIPPort), "kamailio", "-f", r.Path("kamailio.cfg"), "-DD", "-E",
		"-m", "512", "-n", strconv.Itoa(runtime.NumCPU()), "-Y", r.Dir)
	if err != nil {
		return signalling{}, err
	}
	defer proxy.Kill()
	callee, err := r.Serve(ctx, r.Controlling, netip.AddrPortFrom(r.Controlling.IPv4, rig.ControllingPort), "sipp", "-nostdin", "-sf", r.Path("callee.xml"),
		"-i", r.Controlling.IPv4.String(), "-p", strconv.Itoa(rig.ControllingPort))
	if err != nil {
		return signalling{}, err
	}
	defer callee.Kill()
	rate, count := cycles(r, messagesPerProxiedCall)
	caller, err := r.Start(ctx, r.Client, "sipp", "-nostdin", "-sf", r.Path("caller.xml"), "-r", rate, "-m", count,
		"-i", r.Client.IPv4.String(), netip.AddrPortFrom(r.Server.IPv4, rig.SIPPort).String())
	if err != nil {
		return signalling{}, err
	}
	defer caller.Kill()
	return watchSignalling(ctx, proxy, caller, func() (int, error) {
		n, err := datagrams(r)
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
	before, beforeErr := rig.CPUOf(contestant)
	_, loadErr := load.Wait()
	after, afterErr := rig.CPUOf(contestant)
	elapsed := time.Since(start)
	last, err := messages()
	if err == nil && last == first {
		err = errors.New("the load was over before the measurement began: use a longer --window")
	}
	return signalling{elapsed, after - before, last - first}, contestant.Blame(errors.Join(beforeErr, loadErr, afterErr, err))
}

// datagrams counts what programs on the server's host have received and sent by UDP.
func datagrams(r *rig.Rig) (int, error) {
	read, sent, err := harness.Datagrams(r.Server)
	return read + sent, err
}

// Run measures the cost of a message.
func Run(ctx context.Context, r *rig.Rig) (rig.Result, error) {
	if err := r.Install(configurations); err != nil {
		return nil, err
	}
	ours, theirs := make([]signalling, r.Rounds), make([]signalling, r.Rounds)
	for i := range r.Rounds {
		err := r.Round(i, rig.InTurn(i,
			rig.Step{Name: "SIP, participating", Run: func() (err error) { ours[i], err = signalToServer(ctx, r); return err }},
			rig.Step{Name: "SIP, Kamailio", Run: func() (err error) { theirs[i], err = signalToKamailio(ctx, r); return err }})...)
		if err != nil {
			return nil, err
		}
	}
	result := report{SIP: costOf(ours), Kamailio: costOf(theirs)}
	result.SIPVsKamailio = result.SIP.Median / result.Kamailio.Median
	return result, nil
}

type report struct {
	SIPVsKamailio float64     `json:"sip_cpu_vs_kamailio"`
	SIP           messageCost `json:"sip"`
	Kamailio      messageCost `json:"kamailio"`
}

type messageCost struct {
	rig.Micros
	Rate float64 `json:"messages_per_second"`
}

func costOf(rounds []signalling) messageCost {
	return messageCost{
		rig.MicrosOf(rounds, func(s signalling) time.Duration { return s.cpu / time.Duration(s.messages) }),
		rig.SpreadOf(rounds, func(s signalling) float64 { return float64(s.messages) / s.elapsed.Seconds() }).Median,
	}
}

func (r report) Doubts() (doubts rig.Doubts) {
	doubts.If(math.Abs(r.SIP.Rate/r.Kamailio.Rate-1) > 0.1, "the rates of SIP messages differ: %.0f and %.0f a second", r.SIP.Rate, r.Kamailio.Rate)
	return doubts
}

func (r report) Print(w io.Writer) {
	fmt.Fprintln(w, "CPU per SIP message\tmedian\trange\tmessages/s\tvs Kamailio")
	fmt.Fprintf(w, "participating\t%.1f µs\t%.1f to %.1f\t%.0f\t%.2f\n", r.SIP.Median, r.SIP.Min, r.SIP.Max, r.SIP.Rate, r.SIPVsKamailio)
	fmt.Fprintf(w, "Kamailio\t%.1f µs\t%.1f to %.1f\t%.0f\t\n", r.Kamailio.Median, r.Kamailio.Min, r.Kamailio.Max, r.Kamailio.Rate)
}
