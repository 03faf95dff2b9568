# B starts a call, which A and C join. D comes into reach, and joins at the next
# periodic announcement. E and F come later; E probes, one radio answers for all,
# and both join.
title: Six clients join one group call in three ways
duration: 17s
radios: [{name: A}, {name: B}, {name: C}, {name: D}, {name: E}, {name: F}]
steps:
  - {at: 0s, hear: [A B C]}
  - {at: 1s, radio: B, do: call fire}
  - {at: 2s, hear: [A B C D]}
  - {at: 15s, hear: all}
  - {at: 15s, radio: E, do: call fire}
