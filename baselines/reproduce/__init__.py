"""The papers' published figures, recomputed. Each paper's module lists its tables."""

from baselines.reproduce import buffer, cbmp, cbom, inspection, k_out_of_n

PAPERS = {
    "cbmp": cbmp.TABLES,
    "buffer": buffer.TABLES,
    "inspection": inspection.TABLES,
    "cbom": cbom.TABLES,
    "k-out-of-n": k_out_of_n.TABLES,
}
