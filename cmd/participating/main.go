// Command participating is an MCPTT participating function.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/alecthomas/kong"

	"example.org/mcptt/internal/admin"
	"example.org/mcptt/internal/config"
	"example.org/mcptt/internal/demo"
	"example.org/mcptt/internal/server"
)

const (
	// stopGrace is under the 10 s that container runtimes wait before SIGKILL.
	stopGrace    = 8 * time.Second
	probeTimeout = 3 * time.Second
)

type commands struct {
	Serve   serveCommand   `cmd:"" help:"Run the server. With no file it listens on loopback."`
	Check   checkCommand   `cmd:"" help:"Validate the settings and exit."`
	Demo    demoCommand    `cmd:"" help:"Run the server with built-in radios, and show two calls."`
	Health  healthCommand  `cmd:"" help:"Exit 0 if the running server is ready."`
	Version versionCommand `cmd:"" help:"Print the version, the commit and the Go version."`
}

func main() {
	args := os.Args[1:]
	if len(args) == 0 {
		args = []string{"--help"}
	}
	parser := kong.Must(&commands{}, kong.Name("participating"), kong.ShortUsageOnError(),
		kong.Description("An MCPTT participating function: pre-established sessions, calls and their media."))
	command, err := parser.Parse(args)
	parser.FatalIfErrorf(err)
	if err := command.Run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// untilSignal ends on SIGTERM or Ctrl-C.
func untilSignal() (context.Context, context.CancelFunc) {
	return signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
}

type settings struct {
	Config string `short:"c" env:"MCPTT_CONFIG" placeholder:"FILE" help:"YAML settings. MCPTT_* variables override them."`
}

func (s settings) load() (config.Config, error) { return config.Load(s.Config, os.Environ()) }

type serveCommand struct{ settings }

func (c serveCommand) Run() error {
	cfg, err := c.load()
	if err != nil {
		return err
	}
	running, stop := untilSignal()
	defer stop()
	signal.Ignore(syscall.SIGPIPE) // a log collector that dies must not take the calls along
	log, flush := newLogger(cfg.Log.Level)
	defer flush()
	for _, warning := range cfg.Warnings() {
		log.Warn().Msg(warning)
	}
	s, err := server.Start(cfg, log)
	if err != nil {
		return err
	}
	manageMemory(running, s.Transactions)
	hurry, stop := untilSignal() // a second signal ends the wait
	defer stop()
	grace, cancel := context.WithTimeout(hurry, stopGrace)
	defer cancel()
	s.Shutdown(grace)
	return nil
}

type checkCommand struct{ settings }

func (c checkCommand) Run() error {
	cfg, err := c.load()
	if err != nil {
		return err
	}
	for _, warning := range cfg.Warnings() {
		fmt.Fprintln(os.Stderr, "warning:", warning)
	}
	if c.Config == "" {
		fmt.Println("No file was given. The defaults and the environment are valid.")
	} else {
		fmt.Printf("%s is valid.\n", c.Config)
	}
	return nil
}

type demoCommand struct{}

func (demoCommand) Run() error {
	ctx, stop := untilSignal()
	defer stop()
	return demo.Run(ctx, os.Stdout)
}

type healthCommand struct{ settings }

func (c healthCommand) Run() error {
	cfg, err := c.load()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), probeTimeout)
	defer cancel()
	if err := admin.Probe(ctx, cfg.Admin.Listen); err != nil {
		return err
	}
	fmt.Println("ready")
	return nil
}
