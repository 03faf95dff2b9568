# docs/how-to/deploy.md says how to install the chart. The addresses here are examples.

# Build it from the Dockerfile, and push it to a registry of yours.
image:
  repository: participating
  tag: latest
  pullPolicy: IfNotPresent
  pullSecrets: []

# EACH INSTANCE NEEDS AN ADDRESS THAT DOES NOT CHANGE. Radios hold it in their sessions, so an
# ordinary pod address will not do, and nor will a Service. The chart does not assign it: it must
# be on the pod's node (hostNetwork), or be given to the pod by the network plug-in.
instances:
  - name: a
    address: 192.0.2.101
    # nodeSelector: {kubernetes.io/hostname: node-1}   # where that address is, or may move to
    # podAnnotations: {}                               # what asks a network plug-in for it
    # adminPort: 9380                                  # pods on one node's network need different ones
    # env: {MCPTT_MEDIA_ADVERTISE: 203.0.113.1}        # settings of this instance alone
hostNetwork: true

# A second pod for each instance, on another node. It takes over when the address moves there,
# which is the work of keepalived or the like. It needs Valkey and hostNetwork.
standby: false

# Each instance listens on these, at its address.
listeners:
  - {transport: udp, port: 5060}
  - {transport: tcp, port: 5060}

# The settings that all instances share, as in docs/reference/configuration.md. The chart sets sip.listen,
# media.address, media.forwarder, admin.listen, admin.token, store and cluster.instance, and adds the
# instances to sip.trusted_peers.
settings:
  sip:
    trusted_peers: [192.0.2.6]
  controlling:
    - uri: sip:controlling@mc.example.org
  unknown_users: reject

# The text of a CSV file of users: --set-file usersFile=users.csv. A change to it restarts no pod, unlike
# one to settings.users. See docs/how-to/provision-users.md.
usersFile: ""

# The name of a Secret that you make. Its keys:
#   admin-token       for the operator's page and the API
#   valkey-password   with the store "valkey": letters and digits, since it goes into a URL
#   store             with the store "external": valkey://USER:PASSWORD@HOST:PORT, or a URL of Sentinels
# Every key is also a file in /etc/mcptt/secret, for TLS and tokens.keys.
secret: participating

# valkey: one that the chart runs. external: yours. file: a volume for each instance.
store: valkey
# The volume of Valkey, or of each instance. 100,000 sessions make a file of 219 MB.
storage:
  size: 2Gi
  className: ""

# true adds the capabilities BPF and NET_ADMIN, and needs a seccomp profile that allows bpf.
kernelForwarder: false
seccompProfile: {type: RuntimeDefault}

# For 100,000 radios: see docs/reference/performance.md. GOMEMLIMIT is 80% of the memory limit.
# A CPU limit would stall voice.
resources:
  requests: {cpu: 1, memory: 1536Mi}
  limits: {memory: 1536Mi}

# RollingUpdate restarts all instances at once. With OnDelete, you delete their pods in turn.
updateStrategy: RollingUpdate
# How many of the servers' pods an eviction may leave unavailable.
maxUnavailable: 1
priorityClassName: ""
tolerations: []
# For records.file, media.pin and the like.
extraVolumes: []
extraVolumeMounts: []

valkey:
  image: docker.io/valkey/valkey:8.1.3-alpine
  # true runs three Valkeys on three nodes, each with a Sentinel, so that a replica takes over from the primary.
  sentinel: false
  # Its maxmemory is half of the memory limit. When that is reached, new sessions are refused.
  resources:
    requests: {cpu: 250m, memory: 1Gi}
    limits: {memory: 1Gi}

# These need the Prometheus Operator.
monitoring:
  serviceMonitor: false
  # A file of rules: --set-file monitoring.rules=deploy/alerts.yml
  rules: ""
  # Those by which your Prometheus selects the two.
  labels: {}
