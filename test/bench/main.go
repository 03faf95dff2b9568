//go:build linux

// Command bench measures the server beside rtpengine and
// Kamailio. Run it as scripts/bench. docs/reference/performance.md has the method.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/alecthomas/kong"

	"example.org/mcptt/test/bench/overload"
	"example.org/mcptt/test/bench/peers"
	"example.org/mcptt/test/bench/rig"
	"example.org/mcptt/test/bench/scale"
)

type commands struct {
	Compare options `cmd:"" default:"withargs" help:"Run the benchmarks. This is the default."`
	peers.Commands
	Responder scale.Responder `cmd:"" hidden:""`
}

type options struct {
	rig.Size
	JSON     bool          `help:"Print one JSON object in place of the tables."`
	Chart    string        `placeholder:"FILE" type:"path" help:"Draw delay against load in this SVG file. It needs the part named rate."`
	Only     []string      `placeholder:"PART" help:"Run only these of the parts: ${parts}."`
	Scale    scale.Size    `embed:"" group:"Flags of the parts named scale and restart"`
	Overload overload.Part `embed:"" group:"Flags of the parts named overload and saturation"`
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	command := kong.Parse(&commands{}, kong.Name("bench"), kong.BindTo(ctx, (*context.Context)(nil)),
		kong.Vars{"parts": strings.Join(names(options{}.parts()), ", ")},
		kong.Description("Measures the server beside rtpengine and Kamailio."))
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
	parts, err := o.chosen()
	if err := errors.Join(err, o.Scale.Check(), o.Overload.Check(), o.check()); err != nil {
		return err
	}
	if o.Quick {
		o.Rounds = 1
	}
	r, err := rig.New(ctx, o.Size)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	report := report{Setting: r.Setting(ctx), Warnings: append([]string{}, rig.BlindSpots()...)}
	for _, p := range parts {
		result, err := p.run(ctx, r)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		} else if err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
		report.add(result)
	}
	for _, warning := range report.Warnings {
		defer fmt.Fprintln(os.Stderr, "warning:", warning) // last, where it is seen
	}
	if o.JSON {
		return report.printJSON(os.Stdout)
	}
	return report.printTables(os.Stdout)
}
