<?xml version="1.0" encoding="UTF-8"?>
<!--
  As radio-refers.xml, but inside the dialog of the session.
-->
<scenario name="radio-refers-in-dialog">
  <send retrans="500"><![CDATA[
    REFER [target] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: [from]
    To: [to]
    Call-ID: [call_id]
    CSeq: [number] REFER
    P-Asserted-Identity: <[identity]>
    Contact: <sip:radio@[local_ip]:[local_port];transport=[transport]>
    Refer-Sub: false
    Supported: norefersub
    Refer-To: <[refer_to]>
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
</scenario>
