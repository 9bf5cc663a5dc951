"""The example and the descriptions that the plain and the robust unit-level estimators share."""

from pysae.core.declaration import Example

CORN = Example(
    'cornsoybean --formula "CornHec ~ CornPix" --dom County '
    "--meanxpop cornsoybeanmeans:CountyIndex,MeanCornPixPerSeg "
    "--popnsize cornsoybeanmeans:CountyIndex,PopnSegments",
    "CornHec",
    {"CornHec": 1},
)
DOMAIN_DOCS = {
    "dom": "Each unit's domain code, as a column name or a vector.",
    "selectdom": "The codes of the domains to estimate, which may include unsampled ones. By "
    "default they are the sampled ones.",
    "meanxpop": "A table of domain codes, then the population mean of each column of the design "
    "but the intercept. For a factor those are its levels' shares. Columns that are named like "
    "the formula's are matched by name, and others by position.",
    "popnsize": "A table of domain codes and population sizes.",
}
