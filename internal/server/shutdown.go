package server

import (
	"context"
	"time"

	"example.org/mcptt/internal/call"
)

// Sessions are released in steps, so that the BYEs do not overflow the core's
// socket buffers: 20,000 a second.
const (
	releaseBatch = 100
	releaseEvery = 5 * time.Millisecond
)

// Shutdown releases every session, since an idle radio cannot tell that its
// server forgot it. It waits for the responses until ctx ends, and then closes
// everything.
func (s *Server) Shutdown(ctx context.Context) {
	if s.stopping.Swap(true) {
		return
	}
	s.log.Info().Int64("sessions", s.sessions.Load()).Msg("stopping")
	pace := time.NewTicker(releaseEvery)
	defer pace.Stop()
	for turn := 0; s.sip.Dialogs() > 0 && ctx.Err() == nil; turn++ {
		sh := s.shards[turn%len(s.shards)]
		if sh.Call(ctx, sh.releaseSome) == nil {
			<-pace.C
		}
	}
	unreleased, unanswered := s.sessions.Load(), s.sip.Dialogs()

	s.stack.Close()
	s.admin.Close()
	s.serving.Wait()
	for _, sh := range s.shards {
		sh.Close()
	}
	if err := s.relay.Close(); err != nil {
		s.log.Error().Err(err).Msg("cannot close the relay")
	}
	s.log.Info().Int64("sessions_left", unreleased).Int("dialogs_left", unanswered).Msg("stopped")
}

func (sh *shard) releaseSome() {
	released := 0
	for _, u := range sh.users {
		for len(u.Sessions) > 0 {
			sh.step(u, call.Release{Session: u.Sessions[0].ID, Cause: "the server is stopping"})
			released++
		}
		if released >= releaseBatch {
			return
		}
	}
}
