<?xml version="1.0" encoding="UTF-8"?>
<!--
  Either peer ends a dialog.
-->
<scenario name="sends-bye">
  <send retrans="500"><![CDATA[
    BYE [target] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: [from]
    To: [to]
    Call-ID: [call_id]
    CSeq: [number] BYE
    P-Asserted-Identity: <[identity]>
    Content-Length: 0
  ]]></send>
  <recv response="403" optional="true" next="end"/>
  <recv response="481" optional="true" next="end"/>
  <recv response="200"/>
  <label id="end"/>
</scenario>
