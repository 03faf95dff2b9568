// Package offnet lets MCPTT radios call each other with no server: group,
// private and broadcast calls, emergency alerts and floor control, as TS 24.379
// and TS 24.380 define them for off-network operation.
//
// A [Radio] runs on UDP sockets. Give it commands with [Radio.Do] and speech
// with [Radio.Speak], and read [Radio.Events] and [Radio.Voice].
//
// A [Station] is the same state machines with no socket, clock or goroutine, for
// another lower layer, a simulation or a test.
//
// Nothing is authenticated or encrypted: whoever reaches the link can listen,
// talk and claim any identity.
package offnet
