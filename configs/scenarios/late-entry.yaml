# Carl comes into reach while Ann talks. He waits for no announcement: his probe
# is answered within 83 ms, and he hears the rest of what she says.
title: Late entry
duration: 7s
radios: [{name: ann}, {name: bob}, {name: carl}]
steps:
  - {at: 0s, hear: [ann bob]}
  - {at: 1s, radio: ann, do: call fire}
  - {at: 1s, radio: ann, do: ptt on}
  - {at: 3s, hear: all}
  - {at: 3s, radio: carl, do: call fire}
  - {at: 6s, radio: ann, do: ptt off}
