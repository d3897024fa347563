"""ReLVLiNGAM (Schkoda, Robeva and Drton), and its modification in the paper's Appendix C.

Both subtract a source and its latents from the cumulants, where the paper residualizes variables.
"""

from lvlingam.stages.topdown.loop import Method
from lvlingam.stages.topdown.paper.rank_test import highest_order
from lvlingam.stages.topdown.relvlingam import modified, original
from lvlingam.stages.topdown.relvlingam.enumeration import sparsest
from lvlingam.stages.topdown.relvlingam.update import update_cumulants

ORIGINAL = Method(highest_order, original.find_source, original.effects, update_cumulants, sparsest)
MODIFIED = Method(highest_order, modified.find_source, modified.effects, update_cumulants, sparsest)
