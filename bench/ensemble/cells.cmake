link_for_peers(bench_cells)
