<?xml version="1.0" encoding="UTF-8"?>
<!--
  The radio sends a REFER outside the dialog of the session [target], with a bare URI in
  Refer-To: a group to call, or a call to leave (TS 24.379 6.2.4.2).
-->
<scenario name="radio-refers">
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
    Refer-To: <[refer_to]>
    Content-Length: 0
  ]]></send>
  <recv response="400" optional="true" next="end"/>
  <recv response="403" optional="true" next="end"/>
  <recv response="481" optional="true" next="end"/>
  <recv response="200"/>
  <label id="end"/>
</scenario>
