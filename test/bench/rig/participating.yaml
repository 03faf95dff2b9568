# The server under test. The addresses are those of internal/testenv/netns.
sip:
  listen: [udp://192.0.2.1:5060]
  trusted_peers: [192.0.2.2, 198.51.100.2]
controlling:
  - uri: sip:controlling@198.51.100.2:5070
media:
  address: 192.0.2.1
unknown_users: accept
limits:
  sessions: 1100000
store: memory # Kamailio keeps its dialogs there too
log:
  level: warn # Kamailio logs nothing per call either
