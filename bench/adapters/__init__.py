"""Other tools' ways to write a benchmark, each turned into a `Benchmark`, and their back ends."""
