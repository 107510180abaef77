"""The names that people give to columns, as `plain` spells them."""

import re

SIZE_NAME = re.compile(r"(group|cluster|herd|school|flock|pod|party|pack)?sizes?")
# These give way to a SIZE_NAME. The first is Darwin Core's.
ANIMALS_NAME = re.compile(r"individualcount|((n|no|num|number)(of)?)?(individuals|animals)")
COUNT_NAME = re.compile(r"counts?|freq(uency)?|(n|no|num|number|count)(of)?groups|groupcount")
VAGUE_COUNT_NAME = re.compile(r"n|number|groups|observations|occurrences")
POSSIBLE_COUNT_NAME = re.compile(
    r"tally|howoften|times(seen|observed|recorded|counted)?|((n|no|num|number)(of)?)?"
    r"(times|groups|herds|flocks|schools|pods|sightings|records|observations|occurrences|obs)"
)
EVENT_NAME = re.compile(
    r"(event|sequence|seq|sighting|encounter|occurrence|observation|group|herd)(id|no|number)"
    r"|event|sequence"
)


def plain(name: str) -> str:
    return re.sub(r"[\s_.\-]+", "", name).casefold()
