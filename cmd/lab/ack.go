package main

import (
	"context"
	"encoding/json"

	"example.org/mcptt/internal/lab/ack"
	"example.org/mcptt/internal/mbcp"
)

type ackCommand struct {
	Listen           ack.Range `required:"" placeholder:"HOST:PORT[-PORT]" help:"The control addresses that the radios' SDP names."`
	Reason           string    `enum:"accepted,busy,not-accepted,silent" default:"accepted" help:"The answer to a Connect: ${enum}."`
	IgnoreDisconnect bool      `help:"Do not answer a Disconnect."`
	Quiet            bool      `help:"Do not print each message as a line of JSON."`
}

func (c ackCommand) Run(ctx context.Context, con console) error {
	cfg := ack.Config{Listen: c.Listen, IgnoreDisconnect: c.IgnoreDisconnect}
	switch c.Reason {
	case "busy":
		cfg.Reason = mbcp.Busy
	case "not-accepted":
		cfg.Reason = mbcp.NotAccepted
	case "silent":
		cfg.IgnoreConnect = true
	}
	if !c.Quiet {
		lines := json.NewEncoder(con.out)
		cfg.Report = func(r ack.Record) { _ = lines.Encode(r) } // answering matters more than printing
	}
	responder, err := ack.Listen(cfg)
	if err != nil {
		return err
	}
	defer responder.Close()
	con.log.Info().Stringer("address", responder.Range()).Msg("listening")
	<-ctx.Done()
	return nil
}
