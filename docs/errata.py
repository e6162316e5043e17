"""Write docs/errata.md from the shipped derivations: `python docs/errata.py`."""

import tomllib
from pathlib import Path

from symasip.verification.files import shipped

HEAD = """# Errata of the sources

These are the claims of the [shipped derivations](verification.md#shipped-derivations) that fail as we read them.
`symasip verify NAME` gives each counterexample and the derived formula. We worked from text extractions of the
sources. A slip marked † may come from that extraction, and not from the authors.

`python docs/errata.py` writes this page.
"""


def page():
    lines = [HEAD]
    for name, path in shipped().items():
        file = tomllib.loads(path.read_text("utf-8"))
        failing = [claim for claim in file["claims"] if claim.get("expect") == "fails"]
        lines += [f"## {name}\n", f"{file['source']}\n"]
        lines += ["| place | remark |", "| --- | --- |"] if failing else ["All of its claims hold."]
        for claim in failing:
            note = " ".join(claim.get("note", "").split()).replace("|", r"\|")
            lines.append(f"| {claim['label']}{' †' * claim.get('extraction', False)} | {note} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), "utf-8")
