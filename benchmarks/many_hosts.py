"""More hosts must mean a larger network: no process of `packed` may need much more than its share."""

from harness import largest_process, show, target


def main():
    words = ["loaded", "--set", "network.cells=100000", "--algorithms", "cpad", "--drops", 1, "--placement"]
    single_bytes, single_rows = largest_process(*words, "inline")
    packed_bytes, packed_rows = largest_process(*words, "packed", "--hosts", 3)
    assert packed_rows.equals(single_rows)
    show(
        "100,000 cells: one process, and the largest of three hosts (GB)",
        f"{single_bytes / 1e9:.2f}, {packed_bytes / 1e9:.2f}",
    )
    target("the largest / one process", packed_bytes / single_bytes, at_most=0.45)
