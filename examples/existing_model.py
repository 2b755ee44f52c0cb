"""What is the least that must be built for a town's model to carry its fire flows?

python examples/existing_model.py
"""

from pathlib import Path

import inpdesign

problem = inpdesign.load(Path(__file__).parent / "hillside" / "design.toml")

today = inpdesign.check(problem)
print("Today:", *today.diagnosis)

result = inpdesign.optimize(problem, max_evaluations=800)
print(result)
works = result.pipes[result.pipes["action"] != "keep"]
print(works[["pipe", "action", "old_diameter_mm", "diameter_mm", "cost"]].to_string(index=False))
result.save("out/hillside")
