# All 100 keep the call alive, yet few announce it: each that hears an
# announcement puts off its own. Someone talks for 10 s of each minute.
title: A hundred radios for an hour
duration: 1h
radios: [{name: r, count: 100}]
steps:
  - {at: 0s, radio: r1, do: call fire}
  - {at: 10s, every: 2m, radio: r2, do: ptt on}
  - {at: 20s, every: 2m, radio: r2, do: ptt off}
  - {at: 70s, every: 2m, radio: r3, do: ptt on}
  - {at: 80s, every: 2m, radio: r3, do: ptt off}
