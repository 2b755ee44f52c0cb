"""What each rule in [RULES] watches, and what it switches."""

from dataclasses import dataclass, field

from inpdesign.inp.document import Document

_NODES = ("NODE", "JUNC", "TANK", "RESE")


@dataclass
class Rule:
    name: str
    line: int  # its index in the document
    nodes: set[str] = field(default_factory=set)  # that its conditions name
    watches_flow: bool = False  # of a link, or the demand of the whole system
    watches_elapsed_time: bool = False  # SYSTEM TIME, and not CLOCKTIME
    links: list[str] = field(default_factory=list)  # that it acts on


def rules(document: Document) -> list[Rule]:
    """The rules of a network that EPANET has accepted."""
    result, acting = list[Rule](), False
    for row in document.rows("RULES"):
        keyword, *rest = (word.upper()[:4] for word in row.words)
        if keyword == "RULE":
            result.append(Rule(" ".join(row.words[1:2]), row.index))
        acting = keyword in ("THEN", "ELSE") or (acting and keyword == "AND")
        if len(rest) < 3 or not result:
            continue
        rule, name = result[-1], row.words[2]
        if acting:
            rule.links += [name] * (name not in rule.links)
        elif rest[0] in _NODES:
            rule.nodes.add(name)
        else:
            rule.watches_flow |= rest[2] == "FLOW" or rest[:2] == ["SYST", "DEMA"]
            rule.watches_elapsed_time |= rest[:2] == ["SYST", "TIME"]
    return result
