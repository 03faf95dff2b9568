<?xml version="1.0" encoding="UTF-8"?>
<!--
  Either peer is told that a dialog has ended.
-->
<scenario name="takes-bye">
  <recv request="BYE"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
</scenario>
