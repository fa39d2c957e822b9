"""Run a job in this process, with no server, and print part of its return-time curve."""

import tailrace

result = tailrace.run(
    {
        "seed": 1,
        "model": {"name": "ou", "dt": 0.01, "start": "stationary"},
        "event": {"kind": "maximum", "observable": "x", "above": 4, "horizon": 10},
    }
)

print("level  return time")
for point in result.curve:
    if point.level % 0.5 == 0 and point.return_time is not None:
        print(f"{point.level:5}  {point.return_time:.3g}")
