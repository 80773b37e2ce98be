"""The terms of an `ERGM`, with statnet's names and definitions.

Loops count in the terms of ties and attributes, and in no other. A geometric weight with
r = 1 − exp(−decay) gives a count s the weight exp(decay)(1 − r^s); the decay is fixed.

The definitions are those of Morris, Handcock and Hunter, "Specification of exponential-family
random graph models: terms and computational aspects", Journal of Statistical Software 24(4) (2008).
"""

from jaxsamp.graphs.terms.covariates import absdiff, edgecov, edges, nodecov, nodefactor, nodematch
from jaxsamp.graphs.terms.custom_term import custom
from jaxsamp.graphs.terms.degrees import (
    b1star,
    b2star,
    gwb1degree,
    gwb2degree,
    gwdegree,
    gwidegree,
    gwodegree,
    isolates,
    istar,
    kstar,
    ostar,
)
from jaxsamp.graphs.terms.triads import ctriple, gwdsp, gwesp, mutual, triangle, ttriple

__all__ = [
    "absdiff",
    "b1star",
    "b2star",
    "ctriple",
    "custom",
    "edgecov",
    "edges",
    "gwb1degree",
    "gwb2degree",
    "gwdegree",
    "gwdsp",
    "gwesp",
    "gwidegree",
    "gwodegree",
    "isolates",
    "istar",
    "kstar",
    "mutual",
    "nodecov",
    "nodefactor",
    "nodematch",
    "ostar",
    "triangle",
    "ttriple",
]
