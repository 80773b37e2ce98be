"""The terms of an `ERGM`, with statnet's names and definitions.

Loops count in the terms of ties and attributes, and in no other. A geometric weight with
r = 1 − exp(−decay) gives a count s the weight exp(decay)(1 − r^s); the decay is fixed.

The definitions are those of Morris, Handcock and Hunter, "Specification of exponential-family
random graph models: terms and computational aspects", Journal of Statistical Software 24(4) (2008).
"""

from jaxsamp.graphs.terms.covariates import (
    edges,
    nodecov,
    nodefactor,
    nodematch,
    offset,
)
from jaxsamp.graphs.terms.custom_term import custom
from jaxsamp.graphs.terms.degree_ranges import (
    b1degrange,
    b2degrange,
    degrange,
    idegrange,
    odegrange,
)
from jaxsamp.graphs.terms.degrees import (
    b1degree,
    b2degree,
    concurrent,
    degree,
    gwb1degree,
    gwb2degree,
    gwdegree,
    gwidegree,
    gwodegree,
    idegree,
    isolates,
    odegree,
)
from jaxsamp.graphs.terms.differences import absdiff, diff
from jaxsamp.graphs.terms.dyad_covariates import edgecov
from jaxsamp.graphs.terms.end_attributes import (
    b1cov,
    b1factor,
    b2cov,
    b2factor,
    nodeicov,
    nodeifactor,
    nodeocov,
    nodeofactor,
    receiver,
    sender,
    sociality,
)
from jaxsamp.graphs.terms.group_mixing import absdiffcat, b1nodematch, b2nodematch, nodemix
from jaxsamp.graphs.terms.shared_partners import (
    cyclicalties,
    dgwdsp,
    dgwesp,
    dsp,
    esp,
    gwb1dsp,
    gwb2dsp,
    gwdsp,
    gwesp,
    gwnsp,
    transitiveties,
)
from jaxsamp.graphs.terms.stars import altkstar, b1star, b2star, istar, kstar, ostar
from jaxsamp.graphs.terms.triad_census import triadcensus
from jaxsamp.graphs.terms.triads import ctriple, mutual, triangle, ttriple, twopath

__all__ = [
    "absdiff",
    "absdiffcat",
    "altkstar",
    "b1cov",
    "b1degrange",
    "b1degree",
    "b1factor",
    "b1nodematch",
    "b1star",
    "b2cov",
    "b2degrange",
    "b2degree",
    "b2factor",
    "b2nodematch",
    "b2star",
    "concurrent",
    "ctriple",
    "custom",
    "cyclicalties",
    "degrange",
    "degree",
    "dgwdsp",
    "dgwesp",
    "diff",
    "dsp",
    "edgecov",
    "edges",
    "esp",
    "gwb1degree",
    "gwb1dsp",
    "gwb2degree",
    "gwb2dsp",
    "gwdegree",
    "gwdsp",
    "gwesp",
    "gwidegree",
    "gwnsp",
    "gwodegree",
    "idegrange",
    "idegree",
    "isolates",
    "istar",
    "kstar",
    "mutual",
    "nodecov",
    "nodefactor",
    "nodeicov",
    "nodeifactor",
    "nodematch",
    "nodemix",
    "nodeocov",
    "nodeofactor",
    "odegrange",
    "odegree",
    "offset",
    "ostar",
    "receiver",
    "sender",
    "sociality",
    "transitiveties",
    "triadcensus",
    "triangle",
    "ttriple",
    "twopath",
]
