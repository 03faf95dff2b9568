<?xml version="1.0" encoding="UTF-8"?>
<!--
  The radio calls a group as TS 24.379 10.1.1.3.1.2 has it: by a REFER outside the dialog
  of the session [target], with a resource list.
-->
<scenario name="radio-calls">
  <send retrans="500"><![CDATA[
    REFER [target] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[identity]>;tag=refer
    To: <[target]>
    Call-ID: [call_id]
    CSeq: 1 REFER
    P-Asserted-Identity: <[identity]>
    Contact: <sip:radio@[local_ip]:[local_port];transport=[transport]>
    Target-Dialog: [target_dialog]
    Refer-Sub: false
    Supported: norefersub
    Refer-To: <cid:list@example.org>
    Require: multiple-refer
    Content-Type: application/resource-lists+xml
    Content-ID: <list@example.org>
    Content-Length: [len]

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
    <entry uri="sip:fire@example.org?Content-Type=application/vnd.3gpp.mcptt-info+xml&amp;body=%3Cmcpttinfo%20xmlns%3D%22urn%3A3gpp%3Ans%3AmcpttInfo%3A1.0%22%3E%3Cmcptt-Params%3E%3Csession-type%3Eprearranged%3C%2Fsession-type%3E%3C%2Fmcptt-Params%3E%3C%2Fmcpttinfo%3E"/>
    </list></resource-lists>
  ]]></send>
  <recv response="403" optional="true" next="end"/>
  <recv response="481" optional="true" next="end"/>
  <recv response="486" optional="true" next="end"/>
  <recv response="200"/>
  <label id="end"/>
</scenario>
