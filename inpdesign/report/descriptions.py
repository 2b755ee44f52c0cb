"""Notes in the written network on what each changed pipe was."""

from inpdesign.inp.document import Document
from inpdesign.inp.drawing import link_tags
from inpdesign.inp.editor import Editor
from inpdesign.report.findings import Findings


def described(found: Findings) -> Document:
    """With a comment on each work, which EPANET shows as its description; if asked, a tag too."""
    document, layout = found.built.document, found.after.network
    works = [work for work in found.works if work.action != "keep"]
    if not works:
        return document
    editor, tagged = Editor(document), link_tags(document)
    for work in works:
        name = layout.link_ids[work.link]
        if work.note:
            editor.add_comment(document.links[name], work.note)
        if found.problem.origin.spec.tag_works and name not in tagged:
            editor.add_last("TAGS", ["LINK", name, work.action])
    return editor.finish()
