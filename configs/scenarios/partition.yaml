# Two crews cannot hear each other, and each starts a call. Once they can, the
# later call gives way to the earlier at its next announcement.
title: A partition heals into one call
duration: 25s
network: {delay: 5ms, jitter: 2ms, loss: 0%, duplication: 0%}
radios: [{name: ann}, {name: bob}, {name: carl}, {name: dora}]
steps:
  - {at: 0s, hear: [ann bob, carl dora]}
  - {at: 1s, radio: ann, do: call fire}
  - {at: 3s, radio: carl, do: call fire}
  - {at: 5s, hear: all}
  - {at: 20s, radio: dora, do: ptt on}
  - {at: 22s, radio: dora, do: ptt off}
