"""Where interference binds, what is it worth for cells to tell each other what it costs them?"""

import edgepad

print("7 cells, 35 phones with tasks of 300 kbit, 200 drops. Each phone and base station is a Ray actor.\n", flush=True)
results = edgepad.run(
    "loaded",
    "runs/demo",
    drops=200,
    seed=2032,
    algorithms="cpad,jpad,priced",
    placement="node",
    workers=1,
    progress=True,
)
print(f"\n{results}\n")

means = results.to_pandas("summary").set_index("algorithm")
cpad, priced = means.loc["cpad"], means.loc["priced"]
print(
    f"Offloading by the repaired C-PAD saves {cpad.saving:.0%} of the phones' power. "
    f"Pricing interference saves {1 - priced.total_power_w / cpad.total_power_w:.0%} of what is left,\n"
    f"for {priced.total_rounds / cpad.total_rounds:.1f} times the rounds and "
    f"{priced.total_bytes / cpad.total_bytes:.1f} times the bytes."
)
print(f"Report: {edgepad.report(results.folder)}")
