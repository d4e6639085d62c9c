"""Saving against task size, with 95% intervals. Run it again with more drops, and only those are added."""

import edgepad

results = edgepad.run(
    "paper", "runs/sweep", drops=500, algorithms=["jpad", "cpad"], sweep={"task.bits": [1000, 2000, 3000]}
)
for row in results.summary().to_pylist():
    print(f"{row['task.bits']:5.0f} bits  {row['algorithm']}  saves {row['saving']:.1%} ± {row['saving_ci95']:.1%}")
