# Bob's radio rings for the 30 s of TFP2, and then rejects the call for him.
title: An unanswered private call
duration: 35s
radios: [{name: ann}, {name: bob}]
steps:
  - {at: 1s, radio: ann, do: private bob}
