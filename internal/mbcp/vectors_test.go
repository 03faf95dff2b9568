package mbcp

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

const (
	serverSSRC = 0x11223344
	clientSSRC = 0x55667788

	callURI  = "sip:s1@cf.test"
	groupURI = "sip:g1@mc.test"
	userURI  = "sip:al@mc.test"
)

// octets reads hexadecimal digits. It skips spaces, and comments from "#".
func octets(listing string) []byte {
	var digits strings.Builder
	for line := range strings.Lines(listing) {
		line, _, _ = strings.Cut(line, "#")
		digits.WriteString(strings.Join(strings.Fields(line), ""))
	}
	b, err := hex.DecodeString(digits.String())
	if err != nil {
		panic(err)
	}
	return b
}

var vectors = []struct {
	name    string
	wire    []byte
	message Message
	summary string
}{
	{
		"V1 Connect to a member of a group",
		octets(`
			90 cc 0010 11223344 4d435043                 # subtype 0 with the ack bit, APP, 17 words, SSRC, MCPC
			01 0f 03 7369703a73314063662e74657374 000000 # Session Identity: prearranged, URI, padding
			03 0e 7369703a6731406d632e74657374           # Group Identity
			00 02 01 02                                  # Media Streams: audio 1, control 2
			05 0e 7369703a616c406d632e74657374           # Inviting User Identity`),
		Connect{
			SSRC: serverSSRC, AckRequired: true, Session: SessionIdentity{SessionPrearranged, callURI},
			Group: groupURI, Streams: &MediaStreams{Audio: 1, Control: 2}, InvitingUser: userURI,
		},
		`Connect prearranged session="sip:s1@cf.test" group="sip:g1@mc.test" streams=1,2 inviting="sip:al@mc.test" ack-required`,
	},
	{
		"V2 Acknowledgement that accepts",
		octets(`
			82 cc 0003 55667788 4d435043 # subtype 2, APP, 4 words, SSRC, MCPC
			06 02 0000                   # Reason Code: accepted`),
		Acknowledgement{SSRC: clientSSRC, Reason: Accepted},
		"Acknowledgement accepted",
	},
	{
		"V3 Acknowledgement that refuses",
		octets(`
			82 cc 0003 55667788 4d435043 # subtype 2, APP, 4 words, SSRC, MCPC
			06 02 0001                   # Reason Code: busy`),
		Acknowledgement{SSRC: clientSSRC, Reason: Busy},
		"Acknowledgement busy",
	},
	{
		"V4 Disconnect after a refusal",
		octets(`
			91 cc 0008 11223344 4d435043                 # subtype 1 with the ack bit, APP, 9 words, SSRC, MCPC
			01 0f 03 7369703a73314063662e74657374 000000 # Session Identity: prearranged, URI, padding
			07 02 0000                                   # Reason Cause: busy`),
		Disconnect{SSRC: serverSSRC, AckRequired: true, Session: SessionIdentity{SessionPrearranged, callURI}, Cause: new(CauseBusy)},
		`Disconnect prearranged session="sip:s1@cf.test" cause=busy ack-required`,
	},
	{
		"V5 Connect to a caller",
		octets(`
			90 cc 000a 11223344 4d435043                 # subtype 0 with the ack bit, APP, 11 words, SSRC, MCPC
			01 0f 00 7369703a73314063662e74657374 000000 # Session Identity: no type, URI, padding
			02 05 3132322078 00                          # Warning Text, padding
			04 02 0000                                   # Answer State: unconfirmed`),
		Connect{
			SSRC: serverSSRC, AckRequired: true, Session: SessionIdentity{SessionNone, callURI},
			Warning: "122 x", AnswerState: new(Unconfirmed),
		},
		`Connect session="sip:s1@cf.test" warning="122 x" answer=unconfirmed ack-required`,
	},
	{
		"V6 Connect of a private call with a key",
		octets(`
			90 cc 000f 11223344 4d435043                 # subtype 0 with the ack bit, APP, 16 words, SSRC, MCPC
			01 0f 01 7369703a73314063662e74657374 000000 # Session Identity: private, URI, padding
			00 02 01 00                                  # Media Streams: audio 1, no floor control
			05 0e 7369703a616c406d632e74657374           # Inviting User Identity
			c0 0006 a1a2a3a4a5a6 000000                  # PCK I_MESSAGE: a length of two octets, padding`),
		Connect{
			SSRC: serverSSRC, AckRequired: true, Session: SessionIdentity{SessionPrivate, callURI},
			Streams: &MediaStreams{Audio: 1}, InvitingUser: userURI, PCK: []byte{0xa1, 0xa2, 0xa3, 0xa4, 0xa5, 0xa6},
		},
		`Connect private session="sip:s1@cf.test" streams=1,0 inviting="sip:al@mc.test" pck ack-required`,
	},
	{
		"V7 Floor Request",
		octets(`
			80 cc 0004 55667788 4d435054 # subtype 0, APP, 5 words, SSRC, MCPT
			00 02 05 00                  # Floor Priority: 5, spare
			0d 02 8000                   # Floor Indicator: normal call`),
		FloorRequest{SSRC: clientSSRC, Priority: new(uint8(5)), Indicator: IndicatorNormal},
		"Floor Request priority=5 call=normal",
	},
	{
		"V8 Floor Granted",
		octets(`
			91 cc 0007 11223344 4d435054 # subtype 1 with the ack bit, APP, 8 words, SSRC, MCPT
			01 02 001e                   # Duration: 30 s
			0e 06 55667788 0000          # SSRC of the talker, spare
			00 02 05 00                  # Floor Priority: 5, spare
			0d 02 8400                   # Floor Indicator: normal call, queueing`),
		FloorGranted{
			SSRC: serverSSRC, AckRequired: true, Duration: new(uint16(30)), GrantedSSRC: new(uint32(clientSSRC)),
			Priority: new(uint8(5)), Indicator: IndicatorNormal | IndicatorQueueing,
		},
		"Floor Granted seconds=30 priority=5 call=normal+queueing ack-required",
	},
	{
		"V9 Floor Ack",
		octets(`
			8a cc 0004 55667788 4d435054 # subtype 10, APP, 5 words, SSRC, MCPT
			0a 02 0000                   # Source: floor participant
			0c 02 01 00                  # Message Type: Floor Granted, spare`),
		FloorAck{SSRC: clientSSRC, Source: SourceParticipant, Type: TypeFloorGranted},
		"Floor Ack for=floor-granted source=floor-participant",
	},
	{
		"V10 Floor Taken",
		octets(`
			82 cc 0008 11223344 4d435054       # subtype 2, APP, 9 words, SSRC, MCPT
			04 0e 7369703a616c406d632e74657374 # Granted Party's Identity
			05 02 0001                         # Permission to Request the Floor: yes
			08 02 0007                         # Message Sequence Number: 7`),
		FloorTaken{SSRC: serverSSRC, GrantedParty: userURI, MayRequest: new(true), Sequence: new(uint16(7))},
		`Floor Taken by="sip:al@mc.test" may-request=true sequence=7`,
	},
	{
		"V11 Floor Deny",
		octets(`
			83 cc 0004 11223344 4d435054 # subtype 3, APP, 5 words, SSRC, MCPT
			02 06 0001 62757379          # Reject Cause: another client has the floor, phrase`),
		FloorDeny{SSRC: serverSSRC, Cause: DenyFloorTaken, Phrase: "busy"},
		`Floor Deny cause=floor-taken phrase="busy"`,
	},
	{
		"Connect of a first-to-answer call",
		octets(`
			80 cc 000c 11223344 4d435043                 # subtype 0, APP, 13 words, SSRC, MCPC
			01 0f 01 7369703a73314063662e74657374 000000 # Session Identity: private, URI, padding
			04 02 0001                                   # Answer State: confirmed
			08 0e 7369703a616c406d632e74657374           # Invited User Identity`),
		Connect{SSRC: serverSSRC, Session: SessionIdentity{SessionPrivate, callURI}, AnswerState: new(Confirmed), InvitedUser: userURI},
		`Connect private session="sip:s1@cf.test" answer=confirmed invited="sip:al@mc.test"`,
	},
	{
		"Floor Release",
		octets(`
			94 cc 0007 55667788 4d435054       # subtype 4 with the ack bit, APP, 8 words, SSRC, MCPT
			06 0e 7369703a616c406d632e74657374 # User ID
			0d 02 1000                         # Floor Indicator: emergency call`),
		FloorRelease{SSRC: clientSSRC, AckRequired: true, User: userURI, Indicator: IndicatorEmergency},
		`Floor Release user="sip:al@mc.test" call=emergency ack-required`,
	},
	{
		"Floor Idle",
		octets(`
			85 cc 0003 11223344 4d435054 # subtype 5, APP, 4 words, SSRC, MCPT
			08 02 0108                   # Message Sequence Number: 264`),
		FloorIdle{SSRC: serverSSRC, Sequence: new(uint16(264))},
		"Floor Idle sequence=264",
	},
	{
		"Floor Revoke",
		octets(`
			86 cc 0003 11223344 4d435054 # subtype 6, APP, 4 words, SSRC, MCPT
			02 02 0004                   # Reject Cause: pre-empted, no phrase`),
		FloorRevoke{SSRC: serverSSRC, Cause: RevokePreempted},
		"Floor Revoke cause=pre-empted",
	},
}

func TestVectors(t *testing.T) {
	for _, v := range vectors {
		t.Run(v.name, func(t *testing.T) {
			if got, err := v.message.Marshal(); err != nil || !bytes.Equal(got, v.wire) {
				t.Errorf("Marshal() = %x, %v\nwant        %x", got, err, v.wire)
			}
			got, err := Parse(v.wire)
			if diff := cmp.Diff(v.message, got); err != nil || diff != "" {
				t.Errorf("Parse: %v (-want +got):\n%s", err, diff)
			}
			if got := v.message.String(); got != v.summary {
				t.Errorf("String() = %s\nwant       %s", got, v.summary)
			}
		})
	}
}
