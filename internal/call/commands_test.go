package call_test

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/call/affiliation"
	"example.org/mcptt/internal/call/leg"
	"example.org/mcptt/internal/mbcp"
	"example.org/mcptt/internal/mcptt"
	"example.org/mcptt/internal/mcptt/sdp"
	"example.org/mcptt/internal/user"
)

// options are the words of a command: key=value, or a key alone.
type options map[string]string

func (o options) has(key string) bool { _, ok := o[key]; return ok }

func (o options) with(key, value string) options { o[key] = value; return o }

func (o options) manual() *bool {
	if !o.has("manual") && !o.has("auto") {
		return nil
	}
	return new(o.has("manual"))
}

func (o options) list(key string) []string {
	return strings.FieldsFunc(o[key], func(r rune) bool { return r == ',' })
}

func (o options) inviter() string { return "sip:" + cmp.Or(o["by"], "cf") + "@core.test" }

func (o options) publicID() string { return "sip:" + cmp.Or(o["as"], "me") + "@ims.test" }

func (o options) info() mcptt.Info {
	info := mcptt.Info{SessionType: o["type"], CalledParty: o["called"], RequestURI: o["about"], ClientID: o["client"]}
	for word, flag := range map[string]**bool{"emergency": &info.Emergency, "peril": &info.ImminentPeril, "alert": &info.Alert, "broadcast": &info.Broadcast} {
		if o.has(word) {
			*flag = new(o[word] != "false")
		}
	}
	if o.has("normal") {
		info.Emergency, info.ImminentPeril = new(false), new(false)
	}
	return info
}

func (o options) content() mcptt.Content {
	c := mcptt.Content{}.With("Resource-Priority", o["rp"])
	if info := o.info(); info != (mcptt.Info{}) || o.has("info") {
		return c.OrInfo(info)
	}
	return c
}

func (w *world) run(command string) {
	words := append(strings.Fields(command), "", "")
	id, o := leg.ID(words[1]), options{}
	for _, word := range words[1:] {
		key, value, _ := strings.Cut(word, "=")
		o[key] = value
	}
	switch words[0] {
	case "answer-mode":
		w.user.Manual = o.has("manual")
	case "configure":
		w.configure(o)
	case "reload":
		w.reload(o)
	case "ports": // what the relay makes of the next Reserve
		w.nextPorts = words[1]
	case "retry-ports":
		w.step(call.RetryPorts{For: w.awaitingPorts})
	case "wait":
		w.advance(w.duration(words[1]))
	case "open":
		w.step(w.open(id, o))
	case "refer":
		w.step(w.refer(w.request("REFER "+words[2], ""), id, words[2], o))
	case "dial":
		w.step(call.OnDemandInvite{SessionInvite: w.open(id, o), Call: w.callRequest(words[2], o)})
	case "server":
		w.setServer(o)
	case "health":
		w.setHealth(o)
	case "stored":
		w.step(call.Stored{Session: id, Failed: o.has("failed")})
	case "located":
		w.step(call.Located{For: w.locating, Instance: o["at"]})
	case "forwarded":
		w.forwarded(words[1], o)
	case "panic": // in carrying out the next effect of this type
		w.panicsAt = words[1]
	case "resubscribe", "notify":
		w.step(call.InSubscription{Request: w.request(strings.ToUpper(words[0]), ""), Dialog: id, State: mcptt.SubscriptionState{State: o["state"]}})
	case "invite":
		w.step(w.invite(id, o))
	case "response", "answer-in-ack":
		w.step(w.response(id, words[2], words[0] != "response", o))
	case "modify":
		w.modifying = w.request("re-INVITE "+words[1], "")
		w.step(call.Modify{Request: w.modifying, Leg: id, Offer: w.sdp(id, o), Content: o.content()})
	case "early-offer":
		w.step(call.EarlyOffer{Request: w.request("UPDATE "+words[1], ""), Leg: id, Offer: *w.sdp(id, o)})
	case "retract": // the last modify
		if _, waiting := w.requests[w.modifying]; waiting {
			delete(w.requests, w.modifying)
			w.step(call.Cancel{Modify: w.modifying})
		}
	case "refresh":
		w.step(call.SessionRefresh{Leg: id})
	case "refreshed": // by UPDATE
		status, _ := strconv.Atoi(words[2])
		w.step(call.Refreshed{Leg: id, Status: status, Fault: o["fault"]})
	case "check":
		w.step(call.CheckCall{Leg: id, Sample: o.has("sample")})
	case "voice": // from both sides
		w.packets++
	case "info":
		w.step(call.Info{Request: w.request("INFO "+words[1], ""), Leg: id, Content: o.with("info", "").content()})
	case "ack":
		reasons := map[string]mbcp.ReasonCode{"busy": mbcp.Busy, "not-accepted": mbcp.NotAccepted, "decryption-failed": mbcp.DecryptionFailed}
		w.step(call.Acknowledgement{Session: id, Reason: reasons[words[2]]})
	case "leave":
		w.step(call.Leave{Request: w.request("REFER BYE", ""), Session: id, Identity: words[2]})
	case "bye", "cancel":
		w.endDialog(id)
		w.step(call.DialogEnded{Leg: id, Cause: strings.ToUpper(words[0])})
	case "release":
		w.step(call.Release{Session: id, Cause: "stopping"})
	case "restart":
		w.restart(o.list("lost"), w.duration(cmp.Or(o["after"], "0s")))
	case "stray":
		w.step(call.StrayMedia{Session: id})
	case "interrupted":
		w.step(call.Interrupted{Cause: "internal error"})
	default:
		w.step(w.outsideDialogs(words[0], o))
	}
}

func (w *world) duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	w.require(err == nil, "%v", err)
	return d
}

func (w *world) configure(o options) {
	c := &w.cfg
	c.Core, c.EarlyAnswer, c.FinalDisconnect = o.has("core"), o.has("early-answer"), o.has("final-disconnect")
	c.ReplaceForPrivAnswerMode, c.Release13Fields = o.has("replace"), o.has("release-13")
	w.user.Contact = o["contact"]
	route := theRoute
	for _, name := range o.list("backups") {
		route.Backups = append(route.Backups, "sip:"+name+"@core.test")
	}
	c.Controlling = user.NewRoutes(route)
	c.ResourcePriority = mcptt.ResourcePriorities{Emergency: o["rp"], ImminentPeril: o["peril-rp"]}
	w.limit(o)
}

// reload gives the user other rights, another public identity, or no service.
func (w *world) reload(o options) {
	w.user.PublicID = o.publicID()
	w.limit(o)
	if o.has("removed") {
		w.user.User = user.Removed(w.user.ID)
	}
	w.step(call.RightsChanged{Forced: o.has("force")})
}

// setServer sets the condition of the server as a whole.
func (w *world) setServer(o options) {
	w.cfg.Stores, w.cfg.Clustered = o.has("stores"), o.has("clustered")
	w.server = call.ServerState{Stopping: o.has("stopping"), Draining: o.has("draining"), StoreDown: o.has("store-down"), IndexDown: o.has("index-down")}
	if o.has("full") {
		w.server.Sessions, w.server.Users, w.server.Subscriptions = w.cfg.MaxSessions, w.cfg.MaxSessions, w.cfg.MaxSessions
	}
}

// setHealth takes words such as cf=silent, and then announces what the words down and back name.
func (w *world) setHealth(o options) {
	w.server.Health, w.server.Unproven = map[string]call.Health{}, map[string]bool{}
	for name, health := range o {
		w.server.Unproven["sip:"+name+"@core.test"] = health == "unproven"
		w.server.Health["sip:"+name+"@core.test"] = map[string]call.Health{"failing": call.Failing, "on-trial": call.OnTrial, "silent": call.Silent}[health]
	}
	if o.has("down") {
		w.step(call.ControllingDown{Controlling: "sip:" + o["down"] + "@core.test"})
	}
	if o.has("back") {
		w.step(call.ControllingBack{Controlling: "sip:" + o["back"] + "@core.test"})
	}
}

// forwarded answers the oldest request that was passed on, or the last.
func (w *world) forwarded(status string, o options) {
	i := map[bool]int{true: len(w.forwards) - 1}[o.has("last")]
	f := w.forwards[i]
	w.forwards = slices.Delete(w.forwards, i, i+1)
	ev := call.Forwarded{For: f.For, Method: f.Method, To: f.To, Dialog: f.Dialog, Fault: o["fault"], Expires: w.duration(cmp.Or(o["for"], "1h"))}
	ev.Status, _ = strconv.Atoi(status)
	w.step(ev)
}

func (w *world) limit(o options) {
	w.user.Limits = &user.Limits{NoPrivateCalls: o.has("no-private"), NoEmergency: o.has("no-emergency"), NoForcedAnswer: o.has("no-force")}
	w.user.Limits.Sessions, _ = strconv.Atoi(o["sessions"])
	if o.has("groups") {
		w.user.Limits.Groups = o.list("groups")
		w.user.Limits.Open = []user.OpenGroups{{Inviters: []string{"sip:cf@core.test"}, Groups: o.list("open")}}
	}
}

func (w *world) outsideDialogs(command string, o options) call.Event {
	request := func() call.Request { return w.request(strings.ToUpper(command), "") }
	switch command {
	case "register", "publish":
		d := user.Device{PublicID: o.publicID(), ClientID: o["client"], Instance: o["device"], Authorised: o.has("token"), ETag: o["etag"], Manual: o.manual(), Contact: o["via"]}
		return call.Register{Request: request(), Registration: user.Registration{Device: d, Lifetime: w.duration(cmp.Or(o["for"], "1h")), IfMatch: o["if-match"]}}
	case "deregistered":
		return call.Deregistered{PublicID: o.publicID(), Instance: o["device"]}
	case "barred":
		return call.Barred{Identity: o.publicID()}
	case "displaced":
		return call.Displaced{PublicID: o.publicID()}
	case "alert":
		if !o.has("cancel") {
			o = o.with("alert", "")
		}
		return call.ClientMessage{Request: request(), PublicID: o.publicID(), Target: o["to"], Content: o.with("about", o["to"]).content()}
	case "alerted":
		return call.ControllingMessage{Request: request(), Invitation: user.Invitation{Group: o["group"], Inviter: o.inviter()}}
	case "affiliate":
		client := affiliation.Client{ID: o["client"], PublicID: o.publicID(), ETag: o["etag"]}
		p := affiliation.Publication{Client: client, Groups: o.list("to"), IfMatch: o["if-match"], Refreshes: o.has("refresh")}
		return call.Affiliate{Request: request(), Publication: p, Lifetime: w.duration(cmp.Or(o["for"], mcptt.MaxLifetime.String()))}
	case "subscribe":
		id := leg.ID(cmp.Or(o["id"], "b"))
		if o.has("to") || o.has("call") {
			return call.Subscribe{Request: w.request("SUBSCRIBE", id), Subscriber: id, Notifier: id + "-cf", PublicID: o.publicID(), Group: o["to"], Conference: o.has("call"), Identity: o["call"]}
		}
		s := affiliation.Subscribe{Subscriber: affiliation.Subscriber{Dialog: id, PublicID: o.publicID()}, Lifetime: time.Hour}
		return call.SubscribeToAffiliations{Request: w.request("SUBSCRIBE", id), Subscribe: s}
	}
	w.t.Fatalf("unknown command %q", command)
	return nil
}

func (w *world) open(id leg.ID, o options) call.SessionInvite {
	return call.SessionInvite{
		Request: w.request("INVITE "+string(id), id), Leg: id, URI: "sip:" + string(id) + "@pf.test",
		CallID: string(id), PublicID: o.publicID(), Instance: o["device"], Replaces: leg.ID(o["replaces"]), Offer: w.sdp(id, o),
	}
}

func (w *world) callRequest(id string, o options) call.CallRequest {
	targets := strings.Split(cmp.Or(o["to"], "sip:fire@mc.test"), ",")
	return call.CallRequest{
		Arrived: w.now, Controlling: leg.ID(id), CallID: id, Type: o.info().CallType(), Priority: o.info().Priority(), ForcesAnswer: o.has("force"),
		Targets: targets, Written: targets, Group: o["group"], ToIdentity: o.has("identity"), Content: o.content(),
	}
}

func (w *world) refer(request call.Request, session leg.ID, id string, o options) call.Refer {
	ev := call.Refer{Request: request, Session: session, CallRequest: w.callRequest(id, o)}
	if o.has("sdp") {
		ev.Offer = w.sdp(session, o)
	}
	return ev
}

func (w *world) invite(id leg.ID, o options) call.Invite {
	ev := call.Invite{
		Request: w.request("INVITE "+string(id), id), Arrived: w.now, Leg: id, CallID: string(id), ClientLegs: "s" + id, Contact: contact(id, o),
		Type: o.info().CallType(), Priority: o.info().Priority(), Caller: "sip:other@mc.test",
		Manual: o.manual(), Privileged: o.has("priv"), Anonymous: o.has("privacy"), Offer: w.sdp(id, o), Content: o.content(),
	}
	if !ev.Type.BetweenUsers() || o.has("group") {
		ev.Group = cmp.Or(o["group"], "sip:fire@mc.test")
	}
	ev.Inviter, ev.AssociatedGroup = o.inviter(), o["associated"]
	return ev
}

func contact(id leg.ID, o options) string {
	if o.has("long-contact") {
		return "sip:" + strings.Repeat("x", 300) + "@cf.test"
	}
	return "sip:" + string(id) + "@cf.test"
}

func (w *world) response(id leg.ID, status string, inAck bool, o options) call.Response {
	ev := call.Response{
		Leg: id, Status: 200, InAck: inAck, Contact: contact(id, o), Fault: o["fault"],
		Warning: mcptt.ParseWarning(strings.ReplaceAll(o["warning"], "_", " ")),
		Updated: o.has("updated"), RetryAfter: map[bool]time.Duration{true: time.Second}[status == "491" || o.has("retry")], Content: o.content(),
	}
	if !inAck {
		ev.Status, _ = strconv.Atoi(status)
	}
	if o.has("unconfirmed") {
		ev.AnswerState = new(mbcp.Unconfirmed)
	}
	if ev.Status/100 == 2 {
		ev.Answer = w.sdp(id, o)
	}
	if ev.Status >= 200 && !inAck {
		delete(w.inviting, id)
	}
	if ev.Status >= 300 && w.early[id] {
		delete(w.dialogs, id)
	}
	if ev.Status >= 200 {
		delete(w.early, id)
	}
	return ev
}

// sdp returns what the peer of a dialog says: clients are at .2, and the
// controlling function at .3.
func (w *world) sdp(id leg.ID, o options) *sdp.Description {
	if o.has("no-sdp") {
		return nil
	}
	host := map[byte]int{'s': 2, 'c': 3}[id[0]]
	port, _ := strconv.Atoi(cmp.Or(o["port"], "4000"))
	pt := cmp.Or(o["pt"], "104")
	text := fmt.Sprintf("v=0\nc=IN IP4 192.0.2.%d\n", host)
	if o.has("video") {
		text += "m=video 9 RTP/AVP 96\n"
	}
	profile := map[bool]string{false: "RTP/AVP", true: "RTP/SAVP"}[o.has("savp") || o.has("sdes")]
	text += fmt.Sprintf("m=audio %d %s 8 %s 120 %s\n", port, profile, pt, o["events"])
	if !o.has("bare") {
		text += fmt.Sprintf("a=rtpmap:%s %s/16000\n", pt, cmp.Or(o["codec"], "AMR-WB"))
	}
	format := sdp.Format{}.With("mode-set", o["modes"])
	for word, params := range map[string]string{"octet-align": "octet-align=1;", "crc": "octet-align=1;crc=1;"} {
		if o.has(word) {
			format.Params = params + format.Params
		}
	}
	text += "a=fmtp:" + pt + " " + strings.TrimSuffix(format.Params, ";") + "\n"
	for _, line := range [][2]string{
		{"events", "a=rtpmap:%s telephone-event/16000"}, {"ptime", "a=ptime:%s"}, {"maxptime", "a=maxptime:%s"}, {"kbit", "b=AS:%s\nb=RR:0"},
		{"sdes", "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:%s"}, {"qos", "a=curr:qos local %s\na=des:qos mandatory local sendrecv"},
	} {
		if value := o[line[0]]; value != "" {
			text += fmt.Sprintf(line[1]+"\n", value)
		}
	}
	if o.has("both-framings") {
		text += "a=rtpmap:120 AMR-WB/16000\na=fmtp:120 octet-align=1\n"
	}
	if o.has("hold") {
		text += "a=sendonly\n"
	}
	if o.has("inactive") {
		text += "a=inactive\n"
	}
	if o.has("key") {
		text += "a=key-mgmt:mikey AQIDBA==\n"
	}
	if !o.has("no-control") {
		text += fmt.Sprintf("m=application %d udp MCPTT\na=fmtp:MCPTT %s\n", port+2, o["floor"])
	}
	d, err := sdp.Parse([]byte(text))
	w.require(err == nil, "%v", err)
	return &d
}
