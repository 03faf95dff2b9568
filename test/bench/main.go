//go:build linux

// Command bench measures the server's CPU cost beside that of rtpengine and
// Kamailio. Run it as scripts/bench. docs/performance.md has the method.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
)

type commands struct {
	Compare options `cmd:"" default:"withargs" help:"Run the benchmarks. This is the default."`
	// The lab's peers open sockets as they go, so each needs a process in its namespace.
	Radios      radiosCommand      `cmd:"" hidden:""`
	Controlling controllingCommand `cmd:"" hidden:""`
}

type options struct {
	Quick  bool          `help:"Run one round, for an indication."`
	JSON   bool          `help:"Print one JSON object in place of the tables."`
	Rounds int           `default:"5" help:"Rounds, 1 to 100."`
	Calls  int           `default:"500" help:"Calls, half of them originating: an even number, 2 to 2000."`
	Window time.Duration `default:"3s" help:"How long each measurement lasts, 100ms to 20s."`
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	command := kong.Parse(&commands{}, kong.Name("bench"), kong.BindTo(ctx, (*context.Context)(nil)),
		kong.Description("Measures the server's CPU cost beside that of rtpengine and Kamailio."))
	err := command.Run()
	stop()
	command.FatalIfErrorf(err)
}

func (o options) check() error {
	switch {
	case o.Rounds < 1 || o.Rounds > 100:
		return fmt.Errorf("--rounds is %d: write 1 to 100", o.Rounds)
	case o.Calls < 2 || o.Calls > 2000 || o.Calls%2 != 0:
		return fmt.Errorf("--calls is %d: write an even number from 2 to 2000", o.Calls)
	case o.Window < 100*time.Millisecond || o.Window > 20*time.Second:
		return fmt.Errorf("--window is %v: write 100ms to 20s", o.Window)
	case os.Geteuid() != 0:
		return errors.New(`it needs root, to make network namespaces and load eBPF: run "sudo scripts/bench"`)
	}
	return nil
}

func (o options) Run(ctx context.Context) (err error) {
	if err := o.check(); err != nil {
		return err
	}
	if o.Quick {
		o.Rounds = 1
	}
	r, err := newRig(ctx, o)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.close()) }()
	rounds, err := r.runRounds(ctx)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	} else if err != nil {
		return err
	}
	report := summarize(rounds)
	report.Setting, report.Warnings = describe(ctx, o), append(report.Warnings, blindSpots()...)
	for _, warning := range report.Warnings {
		defer fmt.Fprintln(os.Stderr, "warning:", warning) // last, where it is seen
	}
	if o.JSON {
		return json.NewEncoder(os.Stdout).Encode(report)
	}
	return report.print(os.Stdout)
}
