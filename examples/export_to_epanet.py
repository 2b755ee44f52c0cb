"""Write a design, and each of its load cases, as files to open in EPANET.

python examples/export_to_epanet.py
"""

from pathlib import Path

import inpdesign

problem = inpdesign.load(Path(__file__).parent / "hillside" / "design.toml")
result = inpdesign.optimize(problem, max_evaluations=500)

for path in result.save("out/export", cases=["fire*", "growth"]):
    if path.suffix == ".inp":
        print("In EPANET, choose File > Open and pick", path)

# After editing the design in EPANET and exporting it, price and check it again like this.
print(inpdesign.check(problem, "out/export/optimized.inp"))
