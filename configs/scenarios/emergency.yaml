# Ann talks, and Bob is denied the floor. He presses the emergency button, which
# alerts the group and upgrades the call. His next request takes the floor from Ann.
title: An emergency pre-empts a talker
duration: 8s
radios: [{name: ann}, {name: bob}, {name: carl}]
steps:
  - {at: 1s, radio: ann, do: call fire}
  - {at: 1s, radio: ann, do: ptt on}
  - {at: 2s, radio: bob, do: ptt on}
  - {at: 2.5s, radio: bob, do: ptt off}
  - {at: 3s, radio: bob, do: emergency}
  - {at: 3.5s, radio: bob, do: ptt on}
  - {at: 6s, radio: bob, do: ptt off}
  - {at: 7s, radio: bob, do: emergency off}
