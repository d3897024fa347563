"""ReLVLiNGAM (Schkoda, Robeva and Drton), and its modification in the paper's Appendix C.

Both subtract a source and its latents from the cumulants, where the paper residualizes variables.
"""

from lvlingam.stages.paper.rank_test import highest_order
from lvlingam.stages.relvlingam import modified, original
from lvlingam.stages.relvlingam.enumeration import sparsest
from lvlingam.stages.relvlingam.update import update_cumulants
from lvlingam.stages.topdown import Method

ORIGINAL = Method(highest_order, original.find_source, original.effects, update_cumulants, sparsest)
MODIFIED = Method(highest_order, modified.find_source, modified.effects, update_cumulants, sparsest)
