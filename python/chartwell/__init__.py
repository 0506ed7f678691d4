"""A weighted logic programming engine: dynamic programs as rules, under any semiring, with gradients and training.

>>> import chartwell
>>> program = chartwell.Program("goal += weight(_) * weight(_).")
>>> program.run({"weight": {"a": 2.0, "b": 3.0}}, semiring="real").value("goal")
25.0

`chartwell.torch` makes a program a PyTorch layer, and `chartwell.dask` spreads a corpus over a cluster.
"""

from . import _core
from ._bound import Bound
from ._errors import ChartwellWarning, Diagnostic, Error
from ._facts import Corpus, Example, Facts, sentence
from ._program import Program
from ._readers import read_arpa, read_automaton, read_grammar, read_matrix, read_table
from ._results import Answers, Derivation, Explanation, Gradients, Picture
from ._terms import Item, Term
from ._training import Iteration, Model, Trained

__version__: str = _core.VERSION

__all__ = [
    "Answers",
    "Bound",
    "ChartwellWarning",
    "Corpus",
    "Derivation",
    "Diagnostic",
    "Error",
    "Example",
    "Explanation",
    "Facts",
    "Gradients",
    "Item",
    "Iteration",
    "Model",
    "Picture",
    "Program",
    "Term",
    "Trained",
    "read_arpa",
    "read_automaton",
    "read_grammar",
    "read_matrix",
    "read_table",
    "sentence",
]
