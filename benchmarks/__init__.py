"""The asv suite, and the comparison with peers. RIE_BENCH_TINY=1 shrinks both to a size for tests."""
