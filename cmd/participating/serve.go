package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"example.org/mcptt/internal/server"
)

// waitsPerSample is for /debug/pprof/mutex. A sample costs less than one such wait for a lock.
const waitsPerSample = 10

type serveCommand struct {
	settings
	ReloadSocket string `placeholder:"PATH" help:"Also take \"reload --socket\" on this Unix socket, which needs no admin route."`
}

func (c serveCommand) Run() error {
	hangUp := make(chan os.Signal, 1)
	signal.Notify(hangUp, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // a log collector that dies must not take the calls along
	runtime.SetMutexProfileFraction(waitsPerSample)
	cfg, err := c.load()
	if err != nil {
		return err
	}
	file, err := cfg.State.LookUp()
	if err != nil {
		return err
	}
	running, stop := untilSignal()
	defer stop()
	log, flush := newLogger()
	defer flush()
	cfg.Version, _ = identify()
	adopt(cfg, log)
	if file.New {
		log.Warn().Stringer("store", file.Location).
			Msg("starting on a new file, with no sessions: if this server has run before, stop it and name its old file in store")
	}

	r := &reloader{settings: c.settings, cfg: cfg, log: log, restart: func() {}}
	reloads := server.NewReloads(r.reload)
	reload := func() error {
		r.reopenRecords()
		done, answered := context.WithCancel(running)
		defer answered()
		_, err := reloads.Run(done, false)
		return err
	}
	go func() {
		for range hangUp {
			_ = reload() // it has logged the result
		}
	}()
	if c.ReloadSocket != "" {
		socket, err := listenForReloads(c.ReloadSocket, reload)
		if err != nil {
			return fmt.Errorf("--reload-socket: %w", err)
		}
		defer socket.Close()
	}

	// An instance that is taken from us leaves us as its standby.
	for running.Err() == nil {
		standingBy, restart := context.WithCancel(running)
		s, err := server.StartWhenDue(standingBy, r.standBy(restart), log, reloads)
		restart()
		switch {
		case err == nil:
			if err := attend(running, s, r); err != nil {
				return err
			}
		case !errors.Is(err, context.Canceled):
			return err
		}
	}
	return nil
}

// attend returns once the server has stopped.
func attend(running context.Context, s *server.Server, r *reloader) error {
	serving, stop := context.WithCancel(running)
	defer stop()
	go manageMemory(serving, s)
	r.attach(s)
	select {
	case <-s.Deposed():
		r.detach()
		s.Abandon()
		return nil
	case <-running.Done():
		r.detach()
		hurry, stop := untilSignal() // a second signal ends the wait
		defer stop()
		return s.Stop(hurry)
	}
}
