// Package metrics holds the Prometheus series. This file declares every one, and docs/reference/metrics.md
// lists them. All exist from the start, and no label carries a user, a group or an address.
package metrics

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/observe/trouble"
	"example.org/mcptt/internal/session"
)

// Metrics may be shared by goroutines.
type Metrics struct {
	registry                       *prometheus.Registry
	sessions                       map[session.State]prometheus.Gauge
	onDemand                       prometheus.Gauge
	calls                          *prometheus.CounterVec
	setup                          *prometheus.HistogramVec
	retransmissions                *prometheus.CounterVec
	exhausted                      *prometheus.CounterVec
	troubles                       *prometheus.CounterVec
	emergencies                    *prometheus.CounterVec
	voiceExpected, voiceLost       *prometheus.CounterVec
	jitter                         *prometheus.HistogramVec
	accessTime                     prometheus.Histogram
	refusedAffiliations            prometheus.Counter
	panics                         prometheus.Counter
	refusals                       *prometheus.CounterVec
	storeFailures, restoreFailures prometheus.Counter
	// Acknowledgements that the relay passed up, and that changed nothing.
	strayAcks, lostAcks atomic.Uint64
}

// The standard allows 300 ms from pressing the button to talking. The long
// buckets tell one and two lost Connects apart.
var setupBuckets = []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .2, .3, .5, 1, 2, 4, 8, 32}

var voiceDirections = [...]string{"uplink", "downlink"}

// The kinds of emergencies. An upgrade has the kind of the call that it makes.
const (
	KindCall          = "call"
	KindImminentPeril = "imminent_peril"
	KindAlert         = "alert"
)

// New registers every series. read is called at each scrape.
func New(read func(Scrape), reloads Reloads) *Metrics {
	registry := prometheus.NewRegistry()
	with := promauto.With(registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	m := &Metrics{
		registry: registry,
		sessions: map[session.State]prometheus.Gauge{},
		onDemand: with.NewGauge(prometheus.GaugeOpts{Name: "mcptt_on_demand_sessions", Help: "Sessions that last for one call."}),
		calls:    counter("mcptt_calls_total", "Calls, by how their set-up ended.", "direction", "type", "result"),
		setup: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "mcptt_call_setup_seconds", Buckets: setupBuckets,
			Help: "Time from the REFER or INVITE of an answered call until it was answered or began to ring.",
		}, []string{"direction"}),
		accessTime: with.NewHistogram(prometheus.HistogramOpts{
			Name: "mcptt_access_time_seconds", Buckets: setupBuckets,
			Help: "Time from a Floor Request, or the request that implies one, to its Floor Granted.",
		}),
		jitter: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "mcptt_voice_jitter_seconds", Buckets: []float64{.001, .0025, .005, .01, .02, .03, .05, .1},
			Help: "Mean jitter of each ended call that had voice.",
		}, []string{"direction"}),
		voiceExpected:       counter("mcptt_voice_expected_packets_total", "Voice packets that were sent to the server, in calls that have ended.", "direction"),
		voiceLost:           counter("mcptt_voice_lost_packets_total", "Voice packets that did not reach the server, in calls that have ended.", "direction"),
		emergencies:         counter("mcptt_emergencies_total", "Emergency calls, upgrades and alerts, for each user served here.", "kind", "result"),
		retransmissions:     counter("mcptt_mbcp_retransmissions_total", "Connects and Disconnects sent again.", "message"),
		exhausted:           counter("mcptt_timer_exhausted_total", "Times that T55 or T56 gave up on a client.", "timer"),
		troubles:            counter("mcptt_call_troubles_total", "Calls that went wrong, by how.", "trouble"),
		refusedAffiliations: counter("mcptt_affiliations_refused_total", "Times that a controlling function refused or removed an affiliation.").WithLabelValues(),
		panics:              counter("mcptt_panics_total", "Internal errors that were contained.").WithLabelValues(),
		refusals:            counter("mcptt_refusals_total", "SIP requests refused, by reason.", "reason"),
		storeFailures:       counter("mcptt_store_failures_total", "Writes, lookups and renewals of the lease that failed.").WithLabelValues(),
		restoreFailures:     counter("mcptt_restore_failures_total", "Stored users that were not restored in full.").WithLabelValues(),
	}
	sessions := with.NewGaugeVec(prometheus.GaugeOpts{Name: "mcptt_sessions", Help: "Pre-established sessions."}, []string{"state"})
	for _, state := range []session.State{session.NotInUse, session.InUse, session.CallReleasing} {
		m.sessions[state] = sessions.WithLabelValues(string(state))
	}
	for _, direction := range []call.Direction{call.Originating, call.Terminating} {
		m.setup.WithLabelValues(string(direction))
		for _, t := range mcptt.CallTypes {
			for _, result := range call.Results {
				m.calls.WithLabelValues(string(direction), string(t), string(result))
			}
		}
	}
	for _, kind := range trouble.Kinds {
		m.troubles.WithLabelValues(string(kind))
	}
	for _, kind := range []string{KindCall, KindImminentPeril, KindAlert} {
		m.emergencies.WithLabelValues(kind, "delivered")
		m.emergencies.WithLabelValues(kind, "failed")
	}
	for _, direction := range voiceDirections {
		m.voiceExpected.WithLabelValues(direction)
		m.voiceLost.WithLabelValues(direction)
		m.jitter.WithLabelValues(direction)
	}
	m.refusals.WithLabelValues(otherReason)
	for _, reason := range warningReasons {
		m.refusals.WithLabelValues(reason)
	}
	for _, reason := range statusReasons {
		m.refusals.WithLabelValues(reason)
	}
	m.retransmissions.WithLabelValues("connect")
	m.retransmissions.WithLabelValues("disconnect")
	m.exhausted.WithLabelValues("t55")
	m.exhausted.WithLabelValues("t56")
	registry.MustRegister(collector(read), reloads.counter, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// Reloads counts attempts to reload the settings. It outlasts a [Metrics], since a standby starts anew at each.
type Reloads struct{ counter *prometheus.CounterVec }

// NewReloads returns a count of none.
func NewReloads() Reloads {
	c := prometheus.NewCounterVec(prometheus.CounterOpts{Name: "mcptt_reloads_total", Help: "Attempts to reload the settings."}, []string{"result"})
	c.WithLabelValues("ok")
	c.WithLabelValues("failed")
	return Reloads{c}
}

// These series are counted by other packages, and read at each [Scrape].
var (
	RelayPackets      = describe("mcptt_relay_packets_total", "Packets forwarded.", "kind", "direction", "path")
	RelayDropped      = describe("mcptt_relay_dropped_total", "Datagrams dropped on media ports.", "reason")
	RelayRoutes       = describe("mcptt_relay_routes", "Calls being forwarded now.")
	RelayKernelRoutes = describe("mcptt_relay_kernel_routes", "Calls that have a place in the kernel forwarder.")
	RelayLegs         = describe("mcptt_relay_legs", "Sessions and calls that hold media ports.")
	RelayPorts        = describe("mcptt_relay_ports", "Media ports in use.")
	RelayForwarder    = describe("mcptt_relay_forwarder_info", "1 for the forwarder in use.", "forwarder")

	SIPMessages      = describe("mcptt_sip_messages_total", "SIP messages, retransmissions included.", "direction")
	SIPRefused       = describe("mcptt_sip_refused_total", "SIP requests refused.", "status")
	SIPDropped       = describe("mcptt_sip_dropped_total", "SIP messages dropped.", "reason")
	SIPShed          = describe("mcptt_sip_shed_total", "SIP requests refused for overload, or for their sender's rate.", "class")
	SIPPassedOn      = describe("mcptt_sip_passed_on_total", "SIP requests passed on to another instance.")
	SIPDialogs       = describe("mcptt_sip_dialogs", "SIP dialogs.")
	SIPSubscriptions = describe("mcptt_sip_subscriptions", "Subscriptions of clients.")
	Bindings         = describe("mcptt_bindings", "Public identities that an access token binds to a user.")
	SIPTransactions  = describe("mcptt_sip_transactions", "SIP transactions, which are kept for up to 32 s after they end.")
	SIPConnections   = describe("mcptt_sip_connections", "SIP connections over TCP and TLS.")

	PackedUsers         = describe("mcptt_packed_users", "Users at rest, who take the least memory.")
	Affiliations        = describe("mcptt_affiliations", "Clients in groups.", "status")
	AffiliationRequests = describe("mcptt_affiliation_requests_waiting", "PUBLISHes and SUBSCRIBEs that wait for a controlling function's pace.")

	CSKs           = describe("mcptt_csks", "Keys that devices have uploaded.")
	CSKUploads     = describe("mcptt_csk_uploads_total", "Uploads of a CSK.", "result")
	ProtectedLegs  = describe("mcptt_protected_legs", "Sessions and calls whose floor control is protected.", "key")
	SPKIndexesUsed = describe("mcptt_spk_indexes_used_ratio", "The largest share of its SRTCP indexes that an SPK has used.")
	KMSFailing     = describe("mcptt_kms_failing", "1 while the KMS fails, or withholds keys that are soon needed.")
	KMSKeysLeft    = describe("mcptt_kms_keys_left_seconds", "Time until the keys from the KMS run out.")

	EmergencyWait = describe("mcptt_emergency_wait_seconds", "The longest that an emergency call has now been waiting to be answered or to ring.")

	HEPPackets  = describe("mcptt_hep_packets_total", "Copies of signalling for the HEP collector.", "result")
	CallRecords = describe("mcptt_call_records_total", "Call detail records.", "result")

	StandingBy    = describe("mcptt_standing_by", "1 until the server has its address, its lease and its stored sessions.")
	Draining      = describe("mcptt_draining", "1 during a drain.")
	UsersKept     = describe("mcptt_users_kept", "Stored users who are served as they were, because the settings would harm too many.")
	ControllingUp = describe("mcptt_controlling_up", "0 while a controlling function or a backup is known to be down.", "uri")
	StoreUp       = describe("mcptt_store_up", "0 while the store fails.")
	StorePending  = describe("mcptt_store_pending_users", "Users whose changes wait to be written.")

	Users            = describe("mcptt_users", "Users who are listed, and users who are barred.", "state")
	UsersFileWaiting = describe("mcptt_users_file_waiting", "1 while the users file has a fault, or a change that waits for a reload.")
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, labels, nil)
}
