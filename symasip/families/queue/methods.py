"""One server: M/G/1 by its transforms, G/M/1 by the chain at arrivals, and PH/PH/1 as a chain whose levels repeat."""

from symasip.families.queue.gm1 import GM1
from symasip.families.queue.mg1 import MG1
from symasip.families.queue.phph1 import PHPH1

QUEUE_METHODS = (MG1, GM1, *PHPH1)
