"""Notes in the written network on what each changed pipe was."""

from inpdesign.inp.document import Document
from inpdesign.inp.drawing import link_tags
from inpdesign.inp.editor import Editor
from inpdesign.report.findings import Findings
from inpdesign.report.schedule import Line

_ROUGHNESS = ("C", "roughness", "n")  # by formula


def described(found: Findings) -> Document:
    """With a comment on each work, which EPANET shows as its description; if asked, a tag too."""
    document, layout = found.built.document, found.after.layout
    works = [line for line in found.lines if line.action != "keep"]
    if not works:
        return document
    editor, tagged = Editor(document), link_tags(document)
    unbuilt = set(found.problem.network.placeholders.tolist())
    for line in works:
        name = layout.link_ids[line.link]
        if text := _description(found, line, line.parent in unbuilt):
            editor.add_comment(document.pipes[name], text)
        if found.problem.tag_works and name not in tagged:
            editor.add_last("TAGS", ["LINK", name, line.action])
    return editor.finish()


def _description(found: Findings, line: Line, unbuilt: bool) -> str:
    network, layout, pipe = found.problem.network, found.after.layout, line.parent
    roughness = f"{_ROUGHNESS[network.formula]} {network.roughness[pipe]:.6g}"
    was = f"was {found.problem.units['diameter'].short(network.diameter[pipe])}, {roughness}"
    if line.action == "clean":
        return f"cleaned, {was}"
    if line.action == "omit":
        return "left out" if unbuilt else "closed, was in service"
    if line.action == "duplicate":  # it already says of which pipe
        return line.size_name
    laid = layout.diameter[line.link] / network.diameter[pipe] - 1
    if abs(laid) < 1e-9 and layout.roughness[line.link] == network.roughness[pipe]:
        return line.size_name and f"new {line.size_name}"
    return f"new {line.size_name or 'pipe'}" + f", {was}" * (not unbuilt)
