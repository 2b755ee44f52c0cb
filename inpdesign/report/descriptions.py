"""Add notes to the written network that say what was done to each changed pipe."""

from inpdesign.inp.document import Document
from inpdesign.inp.drawing import link_tags
from inpdesign.inp.editor import Editor
from inpdesign.report.findings import Findings


def described(findings: Findings) -> Document:
    """Return the network with a description on each changed link, and a tag if the spec asks."""
    document, written = findings.built.document, findings.after.network
    works = [work for work in findings.works if work.action != "keep"]
    if not works:
        return document
    editor, tagged = Editor(document), link_tags(document)
    for work in works:
        name = written.link_ids[work.link]
        if work.note:
            editor.add_comment(
                document.links[name], work.note + (f", in {work.year}" if work.year else "")
            )
        if findings.problem.origin.spec.tag_works and name not in tagged:
            editor.add_last("TAGS", ["LINK", name, work.action])
    return editor.finish()
