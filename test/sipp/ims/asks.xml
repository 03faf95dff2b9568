<?xml version="1.0" encoding="UTF-8"?>
<!--
  A peer sends one request through the proxy, and sees it to its end.
  This is a Go template: test/e2e/ims_peer_test.go fills it in.
-->
{{define "transaction"}}
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[pid]-{{.CSeq}}
    Max-Forwards: 70
    {{.Route}}From: {{.From}}
    Call-ID: [call_id]
{{- end}}
<scenario name="asks">
  <send retrans="500"><![CDATA[
    {{.Method}} {{.URI}} SIP/2.0{{template "transaction" .}}
    To: {{.To}}
    CSeq: {{.CSeq}} {{.Method}}
    {{.Content}}
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="183" optional="true"/>
{{if eq .Status 487}}
  <recv response="180"/>
  <send retrans="500"><![CDATA[
    CANCEL {{.URI}} SIP/2.0{{template "transaction" .}}
    To: {{.To}}
    CSeq: {{.CSeq}} CANCEL
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
{{else}}
  <recv response="180" optional="true"/>
{{end}}
  <recv response="{{.Status}}" rrs="true"/>
{{if and (eq .Method "INVITE") (eq .Status 200)}}
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    {{or .Route "[routes]\n"}}From: {{.From}}
    [last_To:]
    Call-ID: [call_id]
    CSeq: {{.CSeq}} ACK
    Content-Length: 0
  ]]></send>
{{else if eq .Method "INVITE"}}
  <send><![CDATA[
    ACK {{.URI}} SIP/2.0{{template "transaction" .}}
    [last_To:]
    CSeq: {{.CSeq}} ACK
    Content-Length: 0
  ]]></send>
{{end}}
</scenario>
