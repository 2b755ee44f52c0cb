"""Reads [RULES]: what each rule watches, and which links it switches."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from inpdesign.inp.document import Document, Row

_NODES = ("NODE", "JUNC", "TANK", "RESE")


@dataclass
class Rule:
    name: str
    line: int  # its index in the document
    nodes: set[str] = field(default_factory=set)  # the nodes in its conditions
    watches_flow: bool = False  # of a link, or the demand of the whole system
    watches_elapsed_time: bool = False  # SYSTEM TIME, and not CLOCKTIME
    links: list[str] = field(default_factory=list)  # the links in its actions


def rule_rows(document: Document) -> Iterator[tuple[Row, bool]]:
    """Yield each row of [RULES], and whether it is an action: THEN, ELSE or an AND after them."""
    is_action = False
    for row in document.rows("RULES"):
        keyword = row.words[0].upper()
        is_action = keyword.startswith(("THEN", "ELSE")) or (
            is_action and keyword.startswith("AND")
        )
        yield row, is_action


def rules(document: Document) -> list[Rule]:
    """Return the rules of a network that EPANET has accepted."""
    result: list[Rule] = []
    for row, is_action in rule_rows(document):
        keyword, *rest = (word.upper()[:4] for word in row.words)
        if keyword == "RULE":
            result.append(Rule(" ".join(row.words[1:2]), row.index))
        if len(rest) < 3 or not result:
            continue
        rule, name = result[-1], row.words[2]
        if is_action:
            rule.links += [] if name in rule.links else [name]
        elif rest[0] in _NODES:
            rule.nodes.add(name)
        else:
            rule.watches_flow |= rest[2] == "FLOW" or rest[:2] == ["SYST", "DEMA"]
            rule.watches_elapsed_time |= rest[:2] == ["SYST", "TIME"]
    return result
