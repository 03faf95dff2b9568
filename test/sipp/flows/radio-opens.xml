<?xml version="1.0" encoding="UTF-8"?>
<!--
  The radio of [identity] opens a pre-established session (TS 24.379 8.2), or is refused.
-->
<scenario name="radio-opens">
  <send retrans="500"><![CDATA[
    INVITE sip:participating@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[pid]
    Max-Forwards: 70
    From: <[identity]>;tag=radio
    To: <sip:participating@example.org>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    P-Asserted-Identity: <[identity]>
    Contact: <sip:radio@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt
    Accept-Contact: *;+g.3gpp.mcptt;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [voice_port] RTP/AVP 104
    i=speech
    a=rtpmap:104 AMR-WB/16000/1
    m=application [control_port] udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=4
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="404" optional="true" next="refused"/>
  <recv response="488" optional="true" next="refused"/>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="\nm=audio [1-9][0-9]* RTP/AVP 104\r" check_it="true" assign_to="ok"/>
      <ereg regexp="\nm=application [1-9][0-9]* udp MCPTT\r" check_it="true" assign_to="ok"/>
    </action>
  </recv>
  <send next="end"><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <[identity]>;tag=radio
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <label id="refused"/>
  <send><![CDATA[
    ACK sip:participating@example.org SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[pid]
    Max-Forwards: 70
    From: <[identity]>;tag=radio
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <label id="end"/>
</scenario>
